// The bisquare layer's marginal likelihood, around its inverses. cpu/step/marginal.py describes the arguments.
#include "common.cuh"

constexpr double TWO_PI = 6.283185307179586;

// One thread serves one entry of one of the small matrices.
extern "C" __global__ void prior_blocks(
    const double* distances, const double* hadamard, const double* log_sd, const double* log_length,
    double* blocks, double* slopes, int entries
) {
    if (this_item() >= entries) return;
    const long long copies = gridDim.y;
    const double rate = exp(-*log_length);
    double block = 0, slope = 0;
    for (long long copy = 0; copy < copies; ++copy) {
        const double scaled = distances[copy * entries + this_item()] * rate;
        const double term = hadamard[blockIdx.y * copies + copy] * exp(2 * *log_sd - scaled);
        block += term;
        slope += term * scaled;
    }
    blocks[this_plane() * entries + this_item()] = block;
    slopes[this_plane() * entries + this_item()] = slope;
}

// One thread serves one column of one block row, and leaves its share in `terms` (draws, copies, order).
extern "C" __global__ void mirrored_trace(
    const double* first_row, const double* matrices, const double* vectors, double* terms, int cell, int order
) {
    if (this_item() >= order) return;
    const int column = this_item(), top = blockIdx.y * cell;
    const Column<const double> matrix(matrices, order, order, column);
    const double* vector = vectors + (long long)blockIdx.z * order;
    const double* block = first_row + (long long)(blockIdx.y ^ (column / cell)) * cell * cell + column % cell;
    double total = 0;
    for (int row = 0; row < cell; ++row) {
        total += block[(long long)row * cell] * (matrix[top + row] + vector[top + row] * vector[column]);
    }
    terms[this_plane() * order + column] = total;
}

// One thread serves one point, and leaves its share of the two sums in `terms` (draws, 2, count).
extern "C" __global__ void misfits(
    const int* columns, const double* values, const double* slopes, const double* spread, const double* residuals,
    const double* means, const double* noise_variance, double* to_points, double* to_residuals, double* terms,
    int count, int dimensions, int window, int basis
) {
    const long long item = this_item(), draw = blockIdx.z, own = draw * count + item, first = own * window;
    if (item >= count) return;
    const double *mean = means + draw * basis, precision = 1 / *noise_variance;
    double misfit = residuals[own], freedom = 0;
    for (long long entry = first; entry < first + window; ++entry) {
        misfit -= values[entry] * mean[columns[entry]];
        freedom += values[entry] * spread[entry];
    }
    for (int axis = 0; axis < dimensions; ++axis) {
        const double* slope = slopes + ((draw * dimensions + axis) * count + item) * window;
        double total = 0;
        for (int j = 0; j < window; ++j) total += (misfit * mean[columns[first + j]] - spread[first + j]) * slope[j];
        Column<double>(to_points, dimensions, count, item)[axis] = precision * total;
    }
    to_residuals[own] = -precision * misfit;
    const Column<double> shares(terms, 2, count, item);
    shares[0] = precision * misfit * misfit;
    shares[1] = precision * freedom;
}

// One thread serves one draw.
extern "C" __global__ void marginal_likelihood(
    const double* sums, const double* prior_terms, const double* log_determinants, const double* traces,
    const double* prior_log_determinant, const double* prior_trace, const double* noise_variance,
    double* values, double* gradients, int count, int draws
) {
    const long long draw = this_item();
    if (draw >= draws) return;
    const double misfit = sums[2 * draw], freedom = sums[2 * draw + 1];
    const double log_volume = count * log(TWO_PI * *noise_variance) + *prior_log_determinant + log_determinants[draw];
    values[draw] = -0.5 * (log_volume + misfit + prior_terms[draw]);
    gradients[3 * draw] = prior_terms[draw] - freedom;
    gradients[3 * draw + 1] = 0.5 * (traces[draw] - *prior_trace);
    gradients[3 * draw + 2] = misfit + freedom - count;
}
