// The draw, the lower bound's gradient, and Adam. cpu/step/ascent.py describes the arguments.
// One thread serves one entry of the parameter vector.
#include "common.cuh"
#include "tables.cuh"

extern "C" __global__ void draw_diagonal(
    const double* state, const double* prior, const double* noise, double* theta, double* sds, int size, int draws
) {
    const long long i = this_item();
    if (i >= size) return;
    const double sd = sds[i] = prior[IS_RANDOM * size + i] * exp(state[size + i]);
    for (long long own = i; own < (long long)draws * size; own += size) theta[own] = state[i] + sd * noise[own];
}

extern "C" __global__ void diagonal_bound(
    const double* state, const double* prior, const double* sds, const double* noise, const double* gradients,
    double* terms, double* gradient, int size, int draws
) {
    const long long i = this_item();
    if (i >= size) return;
    double pull = 0, spread = 0;
    for (long long own = i; own < (long long)draws * size; own += size) {
        pull += gradients[own];
        spread += gradients[own] * noise[own];
    }
    const Column<const double> own = common_column(prior, size, i);
    const double offset = state[i] - own[PRIOR_MEAN], precision = own[PRIOR_PRECISION];
    const double variance_ratio = precision * sds[i] * sds[i];
    terms[i] = own[IS_RANDOM] * state[size + i] - 0.5 * (variance_ratio + precision * offset * offset);
    gradient[i] = pull / draws - precision * offset;
    gradient[size + i] = spread / draws * sds[i] + own[IS_RANDOM] - variance_ratio;
}

// `total` is the sum of the gradient, which is finite only if all its entries are.
extern "C" __global__ void adam_step(
    double* state, double* trace, const double* value, const double* total, const double* gradient, const double* rates,
    double pace, double square_correction, double gain, double square_gain, int step, int size
) {
    const long long i = this_item();
    if (i >= size) return;
    const double spoilt = 0 * (*value + *total);  // 0 or NaN
    if (i == 0) trace[step] = *value + spoilt;
    const double slope = spoilt == 0 ? gradient[i] : 0.0;
    double &position = state[i], &momentum = state[size + i], &square = state[2LL * size + i];
    momentum += gain * (slope - momentum);
    square += square_gain * (slope * slope - square);
    position += pace * rates[i] * momentum / (sqrt(square * square_correction) + 1e-8);
}
