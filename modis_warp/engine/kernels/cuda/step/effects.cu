// The effects of a series' dates. cpu/step/effects.py describes the arguments.
#include "common.cuh"
#include "layout.cuh"
#include "tables.cuh"

struct Factors {
    double unscale, amplify, louden, shrink, stretch, shear;

    __device__ Factors(const Column<const double>& effects)
        : unscale(exp(-effects[DATE_SCALE])),
          amplify(exp(effects[DATE_AMPLITUDE] + 0.5 * effects[DATE_RANGE])),
          louden(exp(2 * effects[DATE_NOISE])),
          shrink(exp(-effects[DATE_RANGE])),
          stretch(effects[DATE_STRETCH]),
          shear(effects[DATE_SHEAR]) {}
};

// One thread serves a point, and finds its date by bisection.
extern "C" __global__ void tilt(
    const double* features, const double* effects, const double* cell_noise, const double* excess,
    const long long* ends, double* all_tilted, int count, int dates
) {
    const long long point = this_item();
    if (point >= count) return;
    int date = 0;
    for (int after = dates; after - date > 1;) {
        const int middle = (date + after) / 2;
        if (ends[middle] <= point) date = middle;
        else after = middle;
    }
    const Factors by(common_column(effects, dates, date));
    const Column<const double> own(features, FEATURES, count, point);
    const Column<double> tilted(all_tilted, FEATURES, count, point);
    for (int feature = 0; feature < FEATURES; ++feature) tilted[feature] = own[feature];
    const double x = by.shrink * own[WARPED_X], y = by.shrink * own[WARPED_Y];
    tilted[WARPED_X] = x + by.stretch * x + by.shear * y;
    tilted[WARPED_Y] = y - by.stretch * y + by.shear * x;
    tilted[AMPLITUDE] = by.amplify * own[AMPLITUDE];
    tilted[NOISE] = by.louden * own[NOISE] + exp(*cell_noise) * excess[point];
    tilted[RESIDUAL] = by.unscale * own[RESIDUAL];
}

// One team serves a date.
extern "C" __global__ void tilt_backward(
    const double* features, const double* effects, const double* cell_noise, const double* excess,
    const long long* ends, const double* to_tilted, double* to_features, double* to_effects, int count, int dates
) {
    const int date = blockIdx.x;
    const Factors by(common_column(effects, dates, date));
    double total[EFFECTS + 1] = {};
    for (long long point = ends[date] + threadIdx.x; point < ends[date + 1]; point += blockDim.x) {
        const Column<const double> own(features, FEATURES, count, point), given(to_tilted, LEARNED, count, point);
        const Column<double> to(to_features, LEARNED, count, point);
        for (int feature = 0; feature < LEARNED; ++feature) to[feature] = given[feature];
        const double to_x = by.shrink * given[WARPED_X], to_y = by.shrink * given[WARPED_Y];
        to[WARPED_X] = to_x + by.stretch * to_x + by.shear * to_y;
        to[WARPED_Y] = to_y - by.stretch * to_y + by.shear * to_x;
        to[AMPLITUDE] *= by.amplify;
        to[NOISE] *= by.louden;
        to[RESIDUAL] *= by.unscale;
        total[DATE_SCALE] -= to[RESIDUAL] * own[RESIDUAL];
        total[DATE_AMPLITUDE] += to[AMPLITUDE] * own[AMPLITUDE];
        total[DATE_NOISE] += 2 * to[NOISE] * own[NOISE];
        total[DATE_RANGE] -= to[WARPED_X] * own[WARPED_X] + to[WARPED_Y] * own[WARPED_Y];
        total[DATE_STRETCH] += to_x * own[WARPED_X] - to_y * own[WARPED_Y];
        total[DATE_SHEAR] += to_x * own[WARPED_Y] + to_y * own[WARPED_X];
        total[EFFECTS] += given[NOISE] * exp(*cell_noise) * excess[point];
    }
    total[DATE_RANGE] += 0.5 * total[DATE_AMPLITUDE];
    for (int row = 0; row <= EFFECTS; ++row) {
        const double sum = team_sum(total[row]);
        if (threadIdx.x == 0) to_effects[row * dates + date] = sum;
    }
}
