// From the full-rank covariance's constants and fields to the arguments of vecchia.cu, and back.
// cpu/step/covariance.py describes the arguments.
#include "common.cuh"
#include "layout.cuh"
#include "tables.cuh"
#include "step/lattice.cuh"

// The channels of `lattice` (draws, CHANNELS, nodes). The entries of S come first, as those of M do in `shared`.
enum { LOCAL_AMPLITUDE = 3, LOCAL_NOISE, CHANNELS };

// Write the xx, xy and yy entries of a positive definite matrix of determinant size^2.
template <typename Entries>
__device__ inline void set_shape(const Entries& entries, double size, double stretch, double shear) {
    const double middle = sqrt(1 + stretch * stretch + shear * shear);
    entries[0] = size * (middle + stretch);
    entries[1] = size * shear;
    entries[2] = size * (middle - stretch);
}

// The reverse of `set_shape`.
struct ShapeGradient {
    double log_size, stretch, shear;

    template <typename Entries>
    __device__ ShapeGradient(const Entries& at, const Entries& to) {
        const double size = sqrt(at[0] * at[2] - at[1] * at[1]), to_middle = (to[0] + to[2]) / (at[0] + at[2]);
        log_size = to[0] * at[0] + to[1] * at[1] + to[2] * at[2];
        stretch = size * (to_middle * (at[0] - at[2]) + to[0] - to[2]);
        shear = size * (to_middle * 2 * at[1] + to[1]);
    }
};

// One thread serves one node. The very first also sets the shared values.
extern "C" __global__ void local_covariance(
    const double* constants, const double* fields, double* lattice, double* shared,
    double variance_strength, double shape_strength, int first, int count, int nodes
) {
    const long long node = this_item();
    if (node >= nodes) return;
    double local[LOCAL];
    for (int entry = 0; entry < LOCAL; ++entry) {
        local[entry] = constants[entry];
        if (entry < first || entry >= first + count) continue;
        const double strength = entry == LOG_AMPLITUDE ? variance_strength : shape_strength;
        local[entry] += strength * Column<const double>(fields, count, nodes, node)[entry - first];
    }
    const Column<double> own(lattice, CHANNELS, nodes, node);
    set_shape(own, 0.5 * exp(2 * local[LOG_RANGE]), local[STRETCH], local[SHEAR]);
    own[LOCAL_AMPLITUDE] = exp(local[LOG_AMPLITUDE] + 1.5 * local[LOG_RANGE]);
    own[LOCAL_NOISE] = exp(2 * (local[LOG_AMPLITUDE] + constants[LOG_NOISE])) + JITTER;

    if (node > 0 || blockIdx.z > 0) return;
    set_shape(shared, exp(-2 * constants[LONG_LOG_RANGE]), constants[LONG_STRETCH], constants[LONG_SHEAR]);
    shared[LONG_VARIANCE] = exp(2 * constants[LONG_LOG_SD]);
    shared[SHORT_SMOOTHNESS] = 1 / (1 + exp(-constants[SHORT_LOGIT]));
    shared[LONG_SMOOTHNESS] = 1 / (1 + exp(-constants[LONG_LOGIT]));
}

// One team serves one draw.
extern "C" __global__ void local_covariance_backward(
    const double* lattice, const double* shared, const double* to_lattice, const double* all_to_shared,
    double* all_to_constants, double* to_local, int nodes
) {
    double totals[LOG_NOISE + 1] = {};
    for (int node = threadIdx.x; node < nodes; node += blockDim.x) {
        const Column<const double> at(lattice, CHANNELS, nodes, node), to(to_lattice, CHANNELS, nodes, node);
        const Column<double> local(to_local, LOCAL, nodes, node);
        const ShapeGradient to_shape(at, to);
        const double to_log_amplitude = to[LOCAL_AMPLITUDE] * at[LOCAL_AMPLITUDE];
        const double to_log_noise = 2 * to[LOCAL_NOISE] * (at[LOCAL_NOISE] - JITTER);
        local[LOG_AMPLITUDE] = to_log_amplitude + to_log_noise;
        local[LOG_RANGE] = 2 * to_shape.log_size + 1.5 * to_log_amplitude;
        local[STRETCH] = to_shape.stretch;
        local[SHEAR] = to_shape.shear;
        for (int entry = 0; entry < LOCAL; ++entry) totals[entry] += local[entry];
        totals[LOG_NOISE] += to_log_noise;
    }
    for (int entry = 0; entry <= LOG_NOISE; ++entry) totals[entry] = team_sum(totals[entry]);

    if (threadIdx.x > 0) return;
    const double* to_shared = all_to_shared + blockIdx.z * SHARED;
    double* to_constants = all_to_constants + blockIdx.z * CONSTANTS;
    const ShapeGradient to_metric(shared, to_shared);
    const double s = shared[SHORT_SMOOTHNESS], t = shared[LONG_SMOOTHNESS];
    for (int entry = 0; entry <= LOG_NOISE; ++entry) to_constants[entry] = totals[entry];
    to_constants[LONG_LOG_SD] = 2 * to_shared[LONG_VARIANCE] * shared[LONG_VARIANCE];
    to_constants[LONG_LOG_RANGE] = -2 * to_metric.log_size;
    to_constants[LONG_STRETCH] = to_metric.stretch;
    to_constants[LONG_SHEAR] = to_metric.shear;
    to_constants[SHORT_LOGIT] = to_shared[SHORT_SMOOTHNESS] * s * (1 - s);
    to_constants[LONG_LOGIT] = to_shared[LONG_SMOOTHNESS] * t * (1 - t);
}

// One thread serves one point.
extern "C" __global__ void point_features(
    const double* lattice, const double* plain, const double* warped, const double* residuals, const double* sides,
    double* features, int count, int dimensions, int rows, int columns
) {
    const long long point = this_item();
    if (point >= count) return;
    const Column<double> own(features, FEATURES, count, point);
    const Column<const double> moved(warped, dimensions, count, point);
    for (int axis = 0; axis < 2; ++axis) {
        own[WARPED_X + axis] = axis < dimensions ? moved[axis] * sides[axis] : 0.0;
        own[PLAIN_X + axis] = common_column(plain, count, point)[axis] * sides[axis];
    }
    const Cell cell(plain, point, count, rows, columns);
    for (int channel = 0; channel < CHANNELS; ++channel) {
        own[SHAPE_XX + channel] = cell.read(lattice + ((long long)blockIdx.z * CHANNELS + channel) * rows * columns);
    }
    own[RESIDUAL] = residuals[(long long)blockIdx.z * count + point];
}
