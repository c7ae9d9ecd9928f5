// Nearest neighbours by a grid of buckets. cpu/search.py describes the arguments, and how ties are broken.
#include "common.cuh"

struct Grid {
    double left, top, side;
    int columns, rows;

    // In units of a bucket, from `points` (2, total).
    __device__ double x(const double* points, int point) const { return (points[point] - left) / side; }
    __device__ double y(const double* points, int point, int total) const {
        return (points[(long long)total + point] - top) / side;
    }
    __device__ int column(double x) const { return x > 0 ? (int)fmin(x, columns - 1.0) : 0; }
    __device__ int row(double y) const { return y > 0 ? (int)fmin(y, rows - 1.0) : 0; }
};

extern "C" __global__ void find_buckets(
    const double* points, const int* sources, long long* buckets, int count, int total,
    double left, double top, double side, int columns, int rows
) {
    const long long item = this_item();
    if (item >= count) return;
    const Grid grid{left, top, side, columns, rows};
    const int point = sources[item];
    buckets[item] = grid.row(grid.y(points, point, total)) * columns + grid.column(grid.x(points, point));
}

// Lay the sources out in the `order` of their buckets, and find where each bucket starts. A thread does both, for
// the source and for the bucket of its own number.
extern "C" __global__ void fill_buckets(
    const double* points, const int* ranks, const int* sources, const long long* buckets, const long long* order,
    int* starts, double* places, int* member_ranks, int count, int total,
    double left, double top, double side, int columns, int rows
) {
    const long long item = this_item();
    const Grid grid{left, top, side, columns, rows};
    if (item < count) {
        const int point = sources[order[item]];
        places[2 * item] = grid.x(points, point);
        places[2 * item + 1] = grid.y(points, point, total);
        member_ranks[item] = ranks[point];
    }
    if (item > columns * rows) return;
    int low = 0, high = count;
    while (low < high) {
        const int middle = low + (high - low) / 2;
        if (buckets[order[middle]] < item) low = middle + 1;
        else high = middle;
    }
    starts[item] = low;
}

// One thread serves one query. `all_keys` (wanted, count) hold its nearest sources so far, in order: the bits of
// the squared distance, and below them the source's number.
extern "C" __global__ void search_buckets(
    const double* points, const int* ranks, const int* sources, const int* queries,
    const int* starts, const long long* order, const double* places, const int* member_ranks,
    long long* all_keys, int* indices, double* reaches, int count, int wanted, int total,
    double left, double top, double side, int columns, int rows
) {
    const long long item = this_item();
    if (item >= count) return;
    const Grid grid{left, top, side, columns, rows};
    const Column<long long> keys(all_keys, wanted, count, item);
    const int point = queries[item], rank = ranks[point];
    const double x = grid.x(points, point), y = grid.y(points, point, total);

    // At one source to a bucket, a circle of this radius holds a few more than are wanted.
    double radius = 0.7 * sqrt((double)wanted);
    int found;
    while (true) {
        const bool meets_all = !(radius < fabs(x) + fabs(y) + columns + rows);
        const float limit = meets_all ? __int_as_float(0x7f800000) : (float)(radius * radius);
        const double reach = 1.000001 * radius;
        const int first = grid.column(x - reach), last = grid.column(x + reach);
        found = 0;
        for (int row = grid.row(y - reach); row <= grid.row(y + reach); ++row) {
            for (long long at = starts[row * columns + first]; at < starts[row * columns + last + 1]; ++at) {
                const double across = places[2 * at] - x, down = places[2 * at + 1] - y;
                const float square = (float)(across * across + down * down);
                if (!(square <= limit) || member_ranks[at] >= rank) continue;
                const long long key = (long long)__float_as_int(square) << 32 | order[at];
                if (found == wanted && key > keys[wanted - 1]) continue;
                int place = found < wanted ? found++ : wanted - 1;
                for (; place > 0 && keys[place - 1] > key; --place) keys[place] = keys[place - 1];
                keys[place] = key;
            }
        }
        if (found == wanted || meets_all) break;
        radius *= 1.5;
    }

    for (int i = 0; i < wanted; ++i) indices[item * wanted + i] = i < found ? sources[keys[i] & 0xffffffff] : -1;
    const float farthest = __int_as_float(found == wanted ? (int)(keys[wanted - 1] >> 32) : 0x7f800000);
    reaches[item] = (double)sqrtf(farthest) * side;
}

// For `gap_depths`: the distance to the nearest observation in a cell's own column. One thread serves a column.
extern "C" __global__ void column_depths(const bool* observed, int* heights, int rows, int columns) {
    const long long x = this_item();
    if (x >= columns) return;
    int height = rows + columns;
    for (long long at = x; at < (long long)rows * columns; at += columns) {
        heights[at] = height = observed[at] ? 0 : height + 1;
    }
    for (long long at = (rows - 1LL) * columns + x; at >= 0; at -= columns) {
        heights[at] = height = heights[at] < height + 1 ? heights[at] : height + 1;
    }
}

// One thread serves a cell, and looks left and right until no farther column can be nearer.
extern "C" __global__ void row_depths(const int* heights, double* depths, int rows, int columns) {
    const long long cell = this_item(), x = cell % columns;
    if (cell >= (long long)rows * columns) return;
    long long least = (long long)heights[cell] * heights[cell];
    for (long long step = 1; step * step < least && step < columns; ++step) {
        const long long left = step <= x ? heights[cell - step] : heights[cell];
        const long long right = x + step < columns ? heights[cell + step] : heights[cell];
        const long long lower = left < right ? left : right, square = step * step + lower * lower;
        if (square < least) least = square;
    }
    depths[cell] = sqrt((double)least);
}
