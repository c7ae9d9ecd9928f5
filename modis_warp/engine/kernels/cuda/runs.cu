// Selecting, sorting, and work on runs of equal keys. cpu/runs.py describes the arguments.
#include "common.cuh"

// In these two, one thread serves a segment of the mask.
extern "C" __global__ void count_true(const bool* mask, long long* counts, int count, int segment) {
    const long long first = this_item() * segment;
    if (first >= count) return;
    int found = 0;
    for (long long at = first; at < first + segment && at < count; ++at) found += mask[at];
    counts[this_item()] = found;
}

extern "C" __global__ void list_true(
    const bool* mask, const long long* starts, long long* indices, int count, int segment
) {
    const long long first = this_item() * segment;
    if (first >= count) return;
    long long next = starts[this_item()];
    for (long long at = first; at < first + segment && at < count; ++at) {
        if (mask[at]) indices[next++] = at;
    }
}

// One pass of a merge sort. The keys are sorted in stretches of `width`, and `ways` of those become one. A key's
// new place is the number of keys that go before it, found by bisection in each stretch. The first pass, of
// width 1, does not read `order`.
extern "C" __global__ void merge_stretches(
    const long long* keys, const long long* order, long long* merged_keys, long long* merged_order,
    int count, long long width, int ways
) {
    const long long item = this_item();
    if (item >= count) return;
    const long long key = keys[item], first = item - item % (width * ways);
    long long place = first;
    for (long long start = first; start < first + width * ways && start < count; start += width) {
        long long low = start, high = start + width < count ? start + width : count;
        while (low < high) {
            const long long middle = (low + high) / 2;
            if (keys[middle] < key || (keys[middle] == key && middle < item)) low = middle + 1;
            else high = middle;
        }
        place += low - start;
    }
    merged_keys[place] = key;
    merged_order[place] = width == 1 ? item : order[item];
}

extern "C" __global__ void least_in_runs(
    const double* values, const long long* order, const long long* bounds, long long* least, int count
) {
    const long long run = this_item();
    if (run >= count) return;
    long long best = order[bounds[run]];
    for (long long at = bounds[run] + 1; at < bounds[run + 1]; ++at) {
        if (values[order[at]] < values[best]) best = order[at];
    }
    least[run] = best;
}

// One thread serves one channel of a run.
extern "C" __global__ void average_runs(
    const long long* members, const long long* starts, const long long* stops, double* values, double* sizes,
    int count, int first, int points
) {
    const long long run = this_item();
    if (run >= count) return;
    double* const channel = values + this_plane() * points;
    double size = 0, total = 0;
    for (long long at = starts[run]; at < stops[run]; ++at) {
        size += sizes[members[at]];
        total += sizes[members[at]] * channel[members[at]];
    }
    channel[first + run] = total / size;
    if (blockIdx.y == 0) sizes[first + run] = size;
}

// An insertion sort of each row of `sets` (count, size), which then loses its repeats.
extern "C" __global__ void sort_sets(int* sets, int count, int size) {
    const long long item = this_item();
    if (item >= count) return;
    int* const row = sets + item * size;
    for (int i = 1; i < size; ++i) {
        const int member = row[i];
        int place = i;
        for (; place > 0 && row[place - 1] > member; --place) row[place] = row[place - 1];
        row[place] = member;
    }
    // Forwards, because NVRTC 12.9 unrolls the plainer backward loop into stores at the wrong places.
    for (int i = 0, previous = -1; i < size; ++i) {
        const int member = row[i];
        row[i] = member == previous ? -1 : member;
        previous = member;
    }
}
