// Condition each cell's history on the dates that it has. cpu/histories.py gives the algebra.
//
// One thread serves one cell. Its scratch space is interleaved by cell, like every other array here:
//
//   all_rows   (dates * dates, count): row i is that of the cell's i-th missing date
//   all_pivots (dates, count)
//   all_missing (dates, count)
#include "common.cuh"

extern "C" __global__ void condition_histories(
    const double* precision, const double* values, const double* normals,
    double* completed, double* variances, double* errors,
    double* all_rows, double* all_pivots, int* all_missing, int count, int dates
) {
    const long long cell = this_item();
    if (cell >= count) return;
    const Column<const double> value(values, dates, count, cell), normal(normals, dates, count, cell);
    const Column<double> history(completed, dates, count, cell), error(errors, dates, count, cell);
    const Column<double> variance(variances, dates, count, cell), pivots(all_pivots, dates, count, cell);
    const Column<double> rows(all_rows, dates * dates, count, cell);
    const Column<int> missing(all_missing, dates, count, cell);

    int size = 0;
    for (int date = 0; date < dates; ++date) {
        const bool absent = value[date] != value[date];
        history[date] = absent ? 0 : value[date];
        error[date] = 0;
        if (!absent) continue;
        for (int other = 0; other < dates; ++other) rows[size * dates + other] = precision[date * dates + other];
        missing[size++] = date;
    }

    for (int k = 0; k < size; ++k) {
        pivots[k] = rows[k * dates + missing[k]];
        rows[k * dates + missing[k]] = 1;
        for (int i = k + 1; i < size; ++i) {
            const double factor = rows[i * dates + missing[k]] / pivots[k];
            rows[i * dates + missing[k]] = 0;
            for (int date = 0; date < dates; ++date) rows[i * dates + date] -= factor * rows[k * dates + date];
        }
    }

    for (int k = size - 1; k >= 0; --k) {
        double pull = 0, scatter = sqrt(pivots[k]) * normal[missing[k]];
        for (int date = 0; date < dates; ++date) {
            pull -= rows[k * dates + date] * history[date];
            scatter -= rows[k * dates + date] * error[date];
        }
        history[missing[k]] = pull / pivots[k];
        error[missing[k]] = scatter / pivots[k];
    }

    // For the j-th missing date, rows j onwards hold its column of L^-1.
    for (int date = 0, j = 0; date < dates; ++date) {
        const bool absent = j < size && missing[j] == date;
        double squares = 0;
        for (int k = absent ? j++ : 0; k < size; ++k) {
            squares += rows[k * dates + date] * rows[k * dates + date] / pivots[k];
        }
        variance[date] = absent ? squares : 1 / (precision[date * dates + date] - squares);
    }
}
