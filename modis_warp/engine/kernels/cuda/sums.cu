// Sums into places that many threads share.
#include "common.cuh"

// totals[draw, row, places[draw, item]] += values[draw, row, item], skipping negative places.
// With a `draw_stride` of 0, all draws use the same places.
extern "C" __global__ void scatter(
    const double* values, const int* places, const double* scales, long long* totals,
    int count, int length, int draw_stride
) {
    const long long item = this_item(), plane = this_plane();
    if (item >= count) return;
    const int place = places[(long long)blockIdx.z * draw_stride + item];
    if (place >= 0) add_scaled(totals + plane * length + place, values[plane * count + item] * scales[plane]);
}
