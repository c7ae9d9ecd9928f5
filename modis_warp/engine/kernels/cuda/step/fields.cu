// The products sd * Y W of the fields, for all levels at once. cpu/step/fields.py describes the arguments.
// The launch's rows are the fields, and `sums` has shape (draws, fields, rows, bumps_across).
#include "common.cuh"
#include "tables.cuh"

// One thread serves one entry of `sums`.
extern "C" __global__ void sum_down(
    const double* all_theta, const double* down, const int* levels, double* sums,
    int size, int rows, int bumps_down, int bumps_across
) {
    if (this_item() >= rows * bumps_across) return;
    const int row = (int)this_item() / bumps_across, across = (int)this_item() % bumps_across;
    int index = 0;
    while (across >= levels[index * LEVEL_COLUMNS + LEFT] + levels[index * LEVEL_COLUMNS + WIDTH]) ++index;
    const int *level = levels + index * LEVEL_COLUMNS, height = level[HEIGHT], width = level[WIDTH];
    const double* theta = all_theta + (long long)blockIdx.z * size;
    const double* weights = theta + level[WEIGHTS] + blockIdx.y * height * width + across - level[LEFT];
    double total = 0;
    for (int bump = 0; bump < height; ++bump) total += down[row * bumps_down + level[TOP] + bump] * weights[bump * width];
    sums[this_plane() * rows * bumps_across + this_item()] = exp(theta[index * gridDim.y + blockIdx.y]) * total;
}

// One team serves one level of one field.
extern "C" __global__ void sum_down_backward(
    const double* all_theta, const double* down, const int* levels, const double* to_sums, double* all_to_theta,
    int size, int rows, int bumps_down, int bumps_across
) {
    const int *level = levels + blockIdx.x * LEVEL_COLUMNS, width = level[WIDTH], count = level[HEIGHT] * width;
    const int first = level[WEIGHTS] + blockIdx.y * count, log_sd = blockIdx.x * gridDim.y + blockIdx.y;
    const double* theta = all_theta + (long long)blockIdx.z * size;
    const double* gradient = to_sums + this_plane() * rows * bumps_across + level[LEFT];
    double* to_theta = all_to_theta + (long long)blockIdx.z * size;
    const double sd = exp(theta[log_sd]);
    double to_log_sd = 0;
    for (int weight = threadIdx.x; weight < count; weight += blockDim.x) {
        const int bump = level[TOP] + weight / width, across = weight % width;
        double total = 0;
        for (int row = 0; row < rows; ++row) total += down[row * bumps_down + bump] * gradient[row * bumps_across + across];
        to_theta[first + weight] = sd * total;
        to_log_sd += sd * total * theta[first + weight];
    }
    to_log_sd = team_sum(to_log_sd);
    if (threadIdx.x == 0) to_theta[log_sd] = to_log_sd;
}
