// The pass from coarse to fine, in waves. cpu/sequence.py describes the arguments, and gives the reasons.
//
// A launch is one wave: it serves the targets whose neighbours were all served by earlier ones. So each target
// meets the very numbers that it would meet if they were visited in turn.
#include "common.cuh"

__device__ inline void predict(double* values, int first, const int* set, const double* weights, int last) {
    double total = 0;
    for (int i = 0; i < last; ++i) {
        if (set[i] >= first) total += weights[i] * values[set[i] - first];
    }
    values[set[last] - first] += total;
}

__device__ inline void carry_scatter(
    double* scatter, const double* values, const int* set, const double* weights, int last
) {
    double total = 0, influence = 1e-300;
    for (int i = 0; i < last; ++i) {
        if (set[i] < 0) continue;
        const double step = values[set[i]] - values[set[last]];
        total += fabs(weights[i]) * (scatter[set[i]] + step * step);
        influence += fabs(weights[i]);
    }
    scatter[set[last]] = total / influence;
}

// Products are rounded before they are added, as on the CPU, so that both choose the same slot.
__device__ inline void carry_variance(
    double* variances, float* loadings, int slots, int known, long long conditional,
    const int* set, const double* weights, int last
) {
    float* const own = loadings + (long long)(set[last] - known) * slots;
    double inherited = 0;
    float least_use = 0, total_in_freest = 0;
    int freest = 0;
    for (int slot = 0; slot < slots; ++slot) {
        float total = 0, use = 0;
        for (int i = 0; i < last; ++i) {
            if (set[i] < known) continue;
            const float loading = loadings[(long long)(set[i] - known) * slots + slot];
            total += __fmul_rn((float)weights[i], loading);
            use += __fmul_rn(loading, loading);
        }
        inherited += __fmul_rn(total, total);
        own[slot] = fabs((double)total) > 1e-12 ? total : 0;
        if (slot == 0 || use < least_use) freest = slot, least_use = use, total_in_freest = total;
    }
    variances[set[last] - known] = inherited + weights[last];
    const int sign = 1 - 2 * (int)(conditional * 2654435761LL >> 15 & 1);
    own[freest] = (float)(sign * sqrt((double)total_in_freest * total_in_freest + weights[last]));
}

// `waves` (targets,) say in which wave each target was served: 0 before this call, and a huge number if not yet.
// A thread may see a neighbour's entry before or after this wave changes it, and either way it waits.
//
// One thread serves one channel of a target, and the last row its variance.
extern "C" __global__ void carry_wave(
    const int* sets, const double* all_weights, double* values, double* scatters, double* variances,
    float* loadings, int* waves, int count, int size, int known, int predicted, int scattered, int length,
    int first, int slots, int wave
) {
    const long long conditional = this_item();
    if (conditional >= count) return;
    const int* const set = sets + conditional * size;
    const int last = size - 1, row = blockIdx.y;
    if (waves[set[last] - known] < wave) return;
    for (int i = 0; i < last; ++i) {
        if (set[i] >= known && waves[set[i] - known] >= wave) return;
    }
    waves[set[last] - known] = wave;

    const double* const weights = all_weights + conditional * size;
    const long long offset = (long long)row * length;
    if (row < predicted) predict(values + offset, first, set, weights, last);
    if (row < scattered) carry_scatter(scatters + offset, values + offset, set, weights, last);
    if (blockIdx.y == gridDim.y - 1) carry_variance(variances, loadings, slots, known, conditional, set, weights, last);
}
