// Windows, interpolation, stencils and likeness on a series' grid. Their twins in cpu/series describe them.
//
// One thread serves one entry of a result, or one query.
#include "common.cuh"
#include "layout.cuh"

// One pass of `window_sums`, from (outer, length, inner) to (outer, nodes, inner).
extern "C" __global__ void sum_along(
    const float* images, const float* taps, float* sums, long long count, int length, int nodes, int inner,
    int size, int step
) {
    const long long item = this_item();
    if (item >= count) return;
    const float* const line = images + item / inner / nodes * length * inner + item % inner;
    const int first = (int)(item / inner % nodes) * step - size / 2;
    float total = 0;
    for (int tap = first < 0 ? -first : 0; tap < size && first + tap < length; ++tap) {
        const float value = line[(long long)(first + tap) * inner];
        if (value == value) total += taps[tap] * value;
    }
    sums[item] = total;
}

// The nodes on either side of a cell along one axis, and the share of the second.
struct Between {
    int before, after;
    float share;

    __device__ Between(int cell, int nodes, int step, double offset) {
        const double place = fmin(fmax((cell - offset) / step, 0.0), nodes - 1.0);
        before = (int)place;
        after = before + (before < nodes - 1);
        share = (float)(place - before);
    }
    __device__ float of(float first, float second) const { return first + share * (second - first); }
};

extern "C" __global__ void enlarge(
    const float* coarse, float* fine, long long count, int height, int width, int rows, int columns, int step,
    double offset
) {
    const long long item = this_item();
    if (item >= count) return;
    const Between down((int)(item / columns % rows), height, step, offset);
    const Between across((int)(item % columns), width, step, offset);
    const float* const image = coarse + item / columns / rows * height * width;
    const float *const above = image + down.before * width, *const below = image + down.after * width;
    fine[item] = down.of(
        across.of(above[across.before], above[across.after]), across.of(below[across.before], below[across.after])
    );
}

extern "C" __global__ void fill_from_stencil(
    int* sets, const int* numbers, const int* places, const int* limits, const int* stencil, int count, int size,
    int rows, int columns, int offsets, int most
) {
    const long long query = this_item();
    if (query >= count) return;
    int* const own = sets + query * size;
    int found = 0;
    while (found < most && own[found] >= 0) ++found;
    for (int offset = 0; offset < offsets && found < most; ++offset) {
        const int row = places[query] + stencil[2 * offset], column = places[count + query] + stencil[2 * offset + 1];
        if (row < 0 || row >= rows || column < 0 || column >= columns) continue;
        const int number = numbers[(long long)row * columns + column];
        if (number >= 0 && number < limits[query]) own[found++] = number;
    }
}

extern "C" __global__ void weighted_sums(
    const float* values, const int* sets, const double* weights, float* sums, int count, int size, int points
) {
    const long long row = this_item(), channel = blockIdx.y;
    if (row >= count) return;
    double total = 0;
    for (long long at = row * size; at < (row + 1) * size - 1; ++at) {
        if (sets[at] >= 0) total += weights[at] * values[channel * points + sets[at]];
    }
    sums[channel * count + row] = (float)total;
}

__device__ inline float correlation(
    const float* space, long long cell, int cells, const float* knots, int knot, int count
) {
    float squares = 0;
    for (int axis = 0; axis < LIKENESS_DIMENSIONS; ++axis) {
        const float apart = space[(long long)axis * cells + cell] - knots[axis * count + knot];
        squares += apart * apart;
    }
    float power = fmaxf(1 - 0.125f * sqrtf(squares), 0.0f);
    power *= power;
    power *= power;
    return power * power;
}

extern "C" __global__ void knot_sums(
    const float* space, const float* knots, const float* coefficients, float* sums, int cells, int count
) {
    const long long cell = this_item();
    if (cell >= cells) return;
    float total = 0;
    for (int knot = 0; knot < count; ++knot) total += coefficients[knot] * correlation(space, cell, cells, knots, knot, count);
    sums[cell] = total;
}

extern "C" __global__ void set_sums(
    const float* space, const float* knots, const int* sets, const float* factors, float* sums, int cells,
    int count, int rows, int size
) {
    const long long item = this_item(), row = item / count;
    if (row >= rows) return;
    float total = 0;
    for (long long at = row * size; at < (row + 1) * size; ++at) {
        if (sets[at] >= 0) total += factors[at] * correlation(space, sets[at], cells, knots, (int)(item % count), count);
    }
    sums[item] = total;
}
