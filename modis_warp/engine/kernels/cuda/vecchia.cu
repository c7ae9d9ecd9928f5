// Vecchia conditionals. layout.py gives the covariance, and cpu/vecchia.py the algebra.
//
// A launch serves `count` conditionals of `size` members each, the last member being the point itself.
// Covariances and their gradients get one thread per member; a factorisation gets one per conditional.
// Matrices live in global memory, interleaved by conditional, so that one build serves every size.
//
//   sets     (size, count), negative for an absent neighbour
//   members  (draws, FEATURES, size, count)
//   matrices (draws, size (size + 1) / 2, count), lower triangles packed by rows
#include "common.cuh"
#include "layout.cuh"

constexpr double LOG_TWO_PI = 1.8378770664093453;
// Keeps a distance positive, so that coincident points have a zero gradient rather than 0 / 0.
constexpr double TINY = 1e-30;
// The terms of a conditional's gradient cancel down to the share of its point's variance that the neighbours leave
// unexplained. Below this share a float has too few digits, so the conditional is done in double.
constexpr double LEAST_UNEXPLAINED = 1e-4;

__device__ inline int row_start(int row) { return row * (row + 1) / 2; }

struct Member {
    double feature[FEATURES];

    __device__ Member(const Column<const double>& members, int size, int index) {
        for (int row = 0; row < FEATURES; ++row) feature[row] = members[row * size + index];
    }
    __device__ double operator[](int row) const { return feature[row]; }
};

// The parts of two members' covariance. Differences are taken before anything is rounded to T.
template <typename T>
struct Pair {
    T xx, xy, yy;  // (S_i + S_j) over its determinant
    T px, py;      // (S_i + S_j)^-1 d
    T ex, ey;
    T r, h, short_decay, long_decay;

    __device__ Pair(const Member& a, const Member& b, const double* shared) {
        const T dx = a[WARPED_X] - b[WARPED_X], dy = a[WARPED_Y] - b[WARPED_Y];
        xx = a[SHAPE_XX] + b[SHAPE_XX];
        xy = a[SHAPE_XY] + b[SHAPE_XY];
        yy = a[SHAPE_YY] + b[SHAPE_YY];
        const T inverse_det = 1 / (xx * yy - xy * xy);
        xx *= inverse_det;
        xy *= inverse_det;
        yy *= inverse_det;
        px = yy * dx - xy * dy;
        py = xx * dy - xy * dx;
        r = sqrt(px * dx + py * dy + T(TINY));
        short_decay = exp(-r) * sqrt(inverse_det);

        ex = a[PLAIN_X] - b[PLAIN_X];
        ey = a[PLAIN_Y] - b[PLAIN_Y];
        const T metric_xx = shared[METRIC_XX], metric_xy = shared[METRIC_XY], metric_yy = shared[METRIC_YY];
        h = sqrt(metric_xx * ex * ex + 2 * metric_xy * ex * ey + metric_yy * ey * ey + T(TINY));
        long_decay = exp(-h);
    }
};

// Always in double: the least noise variance, which keeps these matrices invertible, is below a float's rounding.
extern "C" __global__ void assemble(
    const int* sets, const double* members, const double* shared, double* matrices, int count, int size
) {
    const long long item = this_item();
    if (item >= count) return;
    const int i = blockIdx.y;
    const Column<const double> all(members, FEATURES * size, count, item);
    const Column<double> matrix(matrices, row_start(size), count, item);
    const Member a(all, size, i);
    const bool absent = sets[(long long)i * count + item] < 0;
    for (int j = 0; j <= i; ++j) {
        // An absent neighbour has variance 1 and covaries with nothing, so its weight is 0.
        double entry = i == j;
        if (!absent && sets[(long long)j * count + item] >= 0) {
            const Member b(all, size, j);
            const Pair<double> pair(a, b, shared);
            entry = a[AMPLITUDE] * b[AMPLITUDE] * pair.short_decay * (1 + shared[SHORT_SMOOTHNESS] * pair.r) +
                    shared[LONG_VARIANCE] * pair.long_decay * (1 + shared[LONG_SMOOTHNESS] * pair.h);
            if (i == j) entry += a[NOISE];
        }
        matrix[row_start(i) + j] = entry;
    }
}

__device__ inline void back_substitute(const Column<double>& factor, int order, const Column<double>& vector) {
    for (int i = order - 1; i >= 0; --i) {
        double rest = vector[i];
        for (int k = i + 1; k < order; ++k) rest -= factor[row_start(k) + i] * vector[k];
        vector[i] = rest * factor[row_start(i) + i];
    }
}

// Cholesky in place, with reciprocals on the diagonal. Fills the kriging `weights`, and returns the variance.
// A negative pivot makes both NaN.
__device__ inline double factorise(const Column<double>& matrix, int size, const Column<double>& weights) {
    const int last = size - 1;
    double pivot = 0;
    for (int i = 0; i <= last; ++i) {
        const int row = row_start(i);
        pivot = matrix[row + i];
        for (int j = 0; j < i; ++j) {
            double entry = matrix[row + j];
            for (int k = 0; k < j; ++k) entry -= matrix[row + k] * matrix[row_start(j) + k];
            entry *= matrix[row_start(j) + j];
            matrix[row + j] = entry;
            pivot -= entry * entry;
        }
        if (i < last) matrix[row + i] = 1 / sqrt(pivot);
    }
    for (int j = 0; j < last; ++j) weights[j] = matrix[row_start(last) + j];
    back_substitute(matrix, last, weights);
    return pivot;
}

// Both results have shape (draws, size, count), and the conditional variance in their last row.
extern "C" __global__ void weigh(double* matrices, double* all_weights, double* all_contrasts, int count, int size) {
    const long long item = this_item();
    if (item >= count) return;
    const int last = size - 1;
    const Column<double> matrix(matrices, row_start(size), count, item);
    const Column<double> weights(all_weights, size, count, item), contrasts(all_contrasts, size, count, item);
    // Var(z_i - w'z) = C_ii - 2 C_i0 + C_00 - the conditional variance.
    for (int i = 0; i < last; ++i) {
        contrasts[i] = matrix[row_start(i) + i] + matrix[row_start(last) + last] - 2 * matrix[row_start(last) + i];
    }
    const double variance = factorise(matrix, size, weights);
    for (int i = 0; i < last; ++i) contrasts[i] -= variance;
    weights[last] = contrasts[last] = variance;
}

// Each conditional's log density, which changes by left' dC right + ratio left' dz.
// `lefts` and `rights` have shape (draws, size, count); the other results, (draws, count).
extern "C" __global__ void condition(
    const double* members, double* matrices, double* lefts, double* rights,
    double* ratios, double* unexplained, double* densities, int count, int size
) {
    const long long item = this_item();
    if (item >= count) return;
    const int last = size - 1;
    const Column<const double> all(members, FEATURES * size, count, item);
    const Column<double> matrix(matrices, row_start(size), count, item);
    const Column<double> left(lefts, size, count, item), right(rights, size, count, item);

    const double variance = factorise(matrix, size, left);
    double error = all[RESIDUAL * size + last];
    for (int i = 0; i < last; ++i) {
        double entry = all[RESIDUAL * size + i];
        error -= entry * left[i];
        for (int k = 0; k < i; ++k) entry -= matrix[row_start(i) + k] * right[k];
        right[i] = entry * matrix[row_start(i) + i];
    }
    back_substitute(matrix, last, right);

    left[last] = -1;
    right[last] = 0;
    const double ratio = error / variance, to_variance = 0.5 * (ratio * error - 1) / variance;
    for (int i = 0; i <= last; ++i) right[i] = to_variance * left[i] - ratio * right[i];
    ratios[this_plane() * count + item] = ratio;
    unexplained[this_plane() * count + item] = variance / matrix[row_start(last) + last];
    densities[this_plane() * count + item] = -0.5 * (LOG_TWO_PI + log(variance) + ratio * error);
}

// One member's part of `pull_back_pairs`, in the arithmetic of T.
template <typename T>
__device__ inline void pull_back_member(
    const int* sets, const double* members, const double* shared,
    const double* lefts, const double* rights, double ratio,
    double* to_members, double* to_shared, int count, int size
) {
    const long long item = this_item();
    const int i = blockIdx.y;
    const Column<const double> all(members, FEATURES * size, count, item);
    const Column<const double> left(lefts, size, count, item), right(rights, size, count, item);
    const Member a(all, size, i);
    const bool absent = sets[(long long)i * count + item] < 0;
    const T amplitude = a[AMPLITUDE], one_half = 0.5;
    const T long_variance = shared[LONG_VARIANCE], s = shared[SHORT_SMOOTHNESS], t = shared[LONG_SMOOTHNESS];

    T own[NOISE] = {}, common[SHARED] = {};
    for (int j = 0; j < size && !absent; ++j) {
        if (sets[(long long)j * count + item] < 0) continue;
        const Member b(all, size, j);
        const Pair<T> pair(a, b, shared);
        const T to_entry = left[i] * right[j] + left[j] * right[i];

        T to_short = to_entry * pair.short_decay * T(b[AMPLITUDE]);
        own[AMPLITUDE] += to_short * (1 + s * pair.r);
        to_short *= amplitude;
        const T level = to_short * (1 + s * pair.r);
        const T slope = to_short * ((s - 1) / pair.r - s);  // the derivative in r, over r
        const T to_x = slope * pair.px, to_y = slope * pair.py;
        own[WARPED_X] += to_x;
        own[WARPED_Y] += to_y;
        own[SHAPE_XX] -= one_half * (to_x * pair.px + level * pair.yy);
        own[SHAPE_XY] += level * pair.xy - to_x * pair.py;
        own[SHAPE_YY] -= one_half * (to_y * pair.py + level * pair.xx);
        common[SHORT_SMOOTHNESS] += to_short * pair.r;

        const T to_long = to_entry * pair.long_decay;
        const T long_slope = long_variance * to_long * ((t - 1) / pair.h - t);
        common[LONG_VARIANCE] += to_long * (1 + t * pair.h);
        common[LONG_SMOOTHNESS] += long_variance * to_long * pair.h;
        common[METRIC_XX] += one_half * long_slope * pair.ex * pair.ex;
        common[METRIC_XY] += long_slope * pair.ex * pair.ey;
        common[METRIC_YY] += one_half * long_slope * pair.ey * pair.ey;
    }

    const Column<double> to_own(to_members, LEARNED * size, count, item);
    const Column<double> to_common(to_shared, SHARED * size, count, item);
    for (int row = 0; row < NOISE; ++row) to_own[row * size + i] = own[row];
    to_own[NOISE * size + i] = left[i] * right[i];
    to_own[RESIDUAL * size + i] = left[i] * ratio;
    for (int row = 0; row < SHARED; ++row) to_common[row * size + i] = one_half * common[row];
}

// The reverse of `assemble`, into `to_members` (draws, LEARNED, size, count) and `to_shared` (draws, SHARED, size,
// count). Each member goes through all its pairs, so no two threads write to one place, and takes half of each
// pair's gradient in the shared values.
extern "C" __global__ void pull_back_pairs(
    const int* sets, const double* members, const double* shared,
    const double* lefts, const double* rights, const double* ratios, const double* unexplained,
    double* to_members, double* to_shared, int count, int size
) {
    if (this_item() >= count) return;
    const long long own = (long long)blockIdx.z * count + this_item();
    if (sizeof(real) < sizeof(double) && unexplained[own] > LEAST_UNEXPLAINED) {
        pull_back_member<real>(sets, members, shared, lefts, rights, ratios[own], to_members, to_shared, count, size);
    } else {
        pull_back_member<double>(sets, members, shared, lefts, rights, ratios[own], to_members, to_shared, count, size);
    }
}
