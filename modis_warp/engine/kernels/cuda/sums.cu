// Sums into places that many threads share.
#include "common.cuh"

// totals[draw, row, places[draw, item]] += values[draw, row, item], skipping negative places.
// With a `draw_stride` of 0, all draws use the same places.
extern "C" __global__ void scatter(
    const double* values, const int* places, const double* bounds, long long* totals,
    int count, int length, int draw_stride
) {
    const long long item = this_item(), plane = this_plane();
    if (item >= count) return;
    const int place = places[(long long)blockIdx.z * draw_stride + item];
    if (place < 0) return;
    add_scaled(totals + plane * length + place, values[plane * count + item] * fixed_point_scale(bounds[plane]));
}

// Turn `totals` (draws, rows, length) back into doubles.
extern "C" __global__ void from_fixed_point(const long long* totals, const double* bounds, double* sums, int length) {
    if (this_item() >= length) return;
    const long long own = this_plane() * length + this_item();
    sums[own] = totals[own] / fixed_point_scale(bounds[this_plane()]);
}
