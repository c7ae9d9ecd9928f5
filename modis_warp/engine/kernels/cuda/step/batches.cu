// Give each minibatch a numbering of its own. cpu/step/batches.py describes the arguments.
#include "common.cuh"

// One team serves one batch. `all_numbers` (batches, count) is scratch, and must start at zero.
extern "C" __global__ void number_batches(
    const int* sets, const int* starts, int* all_numbers, long long* points, int* sizes, int* renumbered,
    int count, int members, int capacity
) {
    __shared__ int found[LARGEST_TEAM];
    const long long batch = blockIdx.x;
    const long long begin = (long long)starts[batch] * members, end = (long long)starts[batch + 1] * members;
    int* numbers = all_numbers + batch * count;
    for (long long entry = begin + threadIdx.x; entry < end; entry += blockDim.x) {
        if (sets[entry] >= 0) numbers[sets[entry]] = 1;
    }
    __syncthreads();  // every touched point is marked

    // Each thread numbers those of one stretch, after those of the stretches before it.
    const long long first = (long long)count * threadIdx.x / blockDim.x;
    const long long last = (long long)count * (threadIdx.x + 1) / blockDim.x;
    found[threadIdx.x] = 0;
    for (long long point = first; point < last; ++point) found[threadIdx.x] += numbers[point];
    __syncthreads();  // every stretch is counted
    int number = 0;
    for (unsigned other = 0; other < threadIdx.x; ++other) number += found[other];
    for (long long point = first; point < last; ++point) {
        if (!numbers[point]) continue;
        points[batch * capacity + number] = point;
        numbers[point] = number++;
    }
    if (threadIdx.x == blockDim.x - 1) sizes[batch] = number;
    __syncthreads();  // every touched point is numbered

    for (long long entry = begin + threadIdx.x; entry < end; entry += blockDim.x) {
        renumbered[entry] = sets[entry] < 0 ? sets[entry] : numbers[sets[entry]];
    }
}
