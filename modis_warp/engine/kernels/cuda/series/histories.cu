// Condition each cell's history on the dates that it has. cpu/series/histories.py gives the algebra.
//
// One thread serves one cell. Its scratch space is interleaved by cell, like every other array here:
//
//   all_rows    (dates * dates, count): row i is that of the cell's i-th chosen date
//   all_vectors (3 * dates, count): the pivots, the right-hand side, and that side solved
//   all_chosen  (dates, count)
#include "common.cuh"

struct Elimination {
    Column<double> rows, pivots, given, solved;
    Column<int> chosen;
    int dates, size = 0;

    __device__ Elimination(double* all_rows, double* all_vectors, int* all_chosen, int count, int dates, long long cell)
        : rows(all_rows, dates * dates, count, cell), pivots(all_vectors, dates, count, cell),
          given(all_vectors + (long long)dates * count, dates, count, cell),
          solved(all_vectors + 2LL * dates * count, dates, count, cell), chosen(all_chosen, dates, count, cell),
          dates(dates) {}

    // The right-hand side becomes the history, with zeros in its gaps, times the matrix.
    template <typename T>
    __device__ void multiply(const double* matrix, Column<const T> value) {
        for (int date = 0; date < dates; ++date) {
            double total = 0;
            for (int other = 0; other < dates; ++other) {
                if (value[other] == value[other]) total += matrix[date * dates + other] * value[other];
            }
            given[date] = total;
        }
    }

    // For the j-th chosen date, rows j onwards end up with its column of L^-1.
    __device__ void run(const double* matrix) {
        for (int i = 0; i < size; ++i) {
            for (int date = 0; date < dates; ++date) rows[i * dates + date] = matrix[chosen[i] * dates + date];
            solved[i] = given[chosen[i]];
        }
        for (int k = 0; k < size; ++k) {
            pivots[k] = rows[k * dates + chosen[k]];
            rows[k * dates + chosen[k]] = 1;
            for (int i = k + 1; i < size; ++i) {
                const double factor = rows[i * dates + chosen[k]] / pivots[k];
                rows[i * dates + chosen[k]] = 0;
                solved[i] -= factor * solved[k];
                for (int date = 0; date < dates; ++date) rows[i * dates + date] -= factor * rows[k * dates + date];
            }
        }
    }
};

extern "C" __global__ void leave_out(
    const double* precision, const double* covariance, const float* values, float* means, float* variances,
    double* all_rows, double* all_vectors, int* all_chosen, int count, int dates
) {
    const long long cell = this_item();
    if (cell >= count) return;
    const Column<const float> value(values, dates, count, cell);
    const Column<float> mean(means, dates, count, cell), variance(variances, dates, count, cell);
    Elimination own(all_rows, all_vectors, all_chosen, count, dates, cell);

    int missing = 0;
    for (int date = 0; date < dates; ++date) missing += value[date] != value[date];
    const bool by_precision = 2 * missing <= dates;
    const double* const matrix = by_precision ? precision : covariance;
    for (int date = 0; date < dates; ++date) {
        if ((value[date] != value[date]) == by_precision) own.chosen[own.size++] = date;
        own.given[date] = value[date];
    }
    if (by_precision) own.multiply(precision, value);
    own.run(matrix);

    for (int date = 0, j = 0; date < dates; ++date) {
        const bool chosen = j < own.size && own.chosen[j] == date;
        double sum = 0, squares = 0;
        for (int k = chosen ? j++ : 0; k < own.size; ++k) {
            const double entry = own.rows[k * dates + date];
            sum += entry * own.solved[k] / own.pivots[k];
            squares += entry * entry / own.pivots[k];
        }
        const double left = chosen ? squares : matrix[date * dates + date] - squares;
        if (value[date] != value[date]) {
            mean[date] = (float)(chosen ? -sum : sum);
            variance[date] = (float)left;
        } else {
            mean[date] = (float)(value[date] - (chosen ? sum : own.given[date] - sum) / left);
            variance[date] = (float)(1 / left);
        }
    }
}

extern "C" __global__ void complete_histories(
    const double* precision, const double* values, const double* normals, double* completed, double* errors,
    double* all_rows, double* all_vectors, int* all_chosen, int count, int dates
) {
    const long long cell = this_item();
    if (cell >= count) return;
    const Column<const double> value(values, dates, count, cell), normal(normals, dates, count, cell);
    const Column<double> history(completed, dates, count, cell), error(errors, dates, count, cell);
    Elimination own(all_rows, all_vectors, all_chosen, count, dates, cell);

    for (int date = 0; date < dates; ++date) {
        if (value[date] != value[date]) own.chosen[own.size++] = date;
        history[date] = value[date];
        error[date] = 0;
    }
    own.multiply(precision, value);
    own.run(precision);
    for (int j = 0; j < own.size; ++j) {
        double mean = 0, drawn = 0;
        for (int k = j; k < own.size; ++k) {
            const double entry = own.rows[k * dates + own.chosen[j]];
            mean -= entry * own.solved[k] / own.pivots[k];
            drawn += entry * normal[own.chosen[k]] / sqrt(own.pivots[k]);
        }
        history[own.chosen[j]] = mean;
        error[own.chosen[j]] = drawn;
    }
}
