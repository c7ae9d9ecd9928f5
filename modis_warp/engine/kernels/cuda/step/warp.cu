// A whole warp, forward and backward. cpu/step/warp.py has the same layers.
//
// Only the rescalings tie points together, and they depend on the knots alone. So one team per draw first follows
// the knots and records each layer's rescaling, after which every point crosses all the layers by itself.
// The backward pass runs the same way in reverse. Points on a line have y = 0, and that axis is not rescaled.
//
// A draw's `size` parameters theta become as many `weights`: w for a radial or an axial layer, and the angle and
// the two parts of c for a Moebius layer.
#include "common.cuh"
#include "tables.cuh"

constexpr int TEAM = 32;  // the threads that share one draw's knots

// The columns of `rescalings` (draws, layers, RESCALING).
enum { LOW = 0, SCALE = 2, RESCALING = 4 };
// For each axis, the two sums over the points behind the gradient in a rescaling's extremes.
enum { TOTAL = 0, MOMENT = 2, SUMS = 4 };

// A place, a gradient in one, or a complex number.
struct Point {
    double x, y;

    __device__ Point operator*(Point other) const { return {x * other.x - y * other.y, x * other.y + y * other.x}; }
    __device__ Point conjugate() const { return {x, -y}; }
};

template <typename T>
__device__ inline Point read(const Column<T>& column, int dimensions) {
    return {column[0], dimensions == 2 ? column[1] : 0.0};
}

template <typename T>
__device__ inline Point read_state(const Column<T>& states, int layer) {
    return {states[2 * layer], states[2 * layer + 1]};
}

__device__ inline void write_state(const Column<double>& states, int layer, Point point) {
    states[2 * layer] = point.x;
    states[2 * layer + 1] = point.y;
}

// One layer of this thread's draw.
struct Layer {
    const double* row;
    int kind, first, size;
    long long offset;  // of its parameters among those of all draws
    long long index;   // among the layers of all draws

    __device__ Layer(const double* layers, int layer, int depth, int parameters)
        : row(layers + layer * LAYER_COLUMNS),
          kind(row[KIND]),
          first(row[FIRST]),
          size(row[SIZE]),
          offset((long long)blockIdx.z * parameters + first),
          index((long long)blockIdx.z * depth + layer) {}

    __device__ void set_weights(const double* all_theta, double* all_weights) const {
        const double* theta = all_theta + offset;
        double* w = all_weights + offset;
        if (kind == RADIAL) {
            const double t = tanh(0.5 * (theta[0] - RADIAL_IDENTITY));
            w[0] = 2 * t / (1 - t + (1 + t) / MAX_WEIGHT);
        } else if (kind == AXIAL) {
            for (int j = 0; j < size; ++j) w[j] = exp(theta[j]);
        } else {
            const double squash = 1 / sqrt(1 + theta[1] * theta[1] + theta[2] * theta[2]);
            w[0] = theta[0];
            for (int j = 1; j < 3; ++j) w[j] = MAX_BEND * squash * theta[j];
        }
    }

    // The reverse of `set_weights`, in place.
    __device__ void pull_back_weights(const double* all_theta, const double* all_weights, double* gradients) const {
        const double *theta = all_theta + offset, *w = all_weights + offset;
        double* gradient = gradients + offset;
        if (kind == RADIAL) {
            gradient[0] *= (1 + w[0]) * (MAX_WEIGHT - w[0]) / (1 + MAX_WEIGHT);
        } else if (kind == AXIAL) {
            for (int j = 0; j < size; ++j) gradient[j] *= w[j];
        } else {
            const double squash = 1 / sqrt(1 + theta[1] * theta[1] + theta[2] * theta[2]);
            const double along = squash * squash * (theta[1] * gradient[1] + theta[2] * gradient[2]);
            for (int j = 1; j < 3; ++j) gradient[j] = MAX_BEND * squash * (gradient[j] - along * theta[j]);
        }
    }

    __device__ double sigmoid(double along, int j) const {
        const double centre = (j - 1) / fmax(size - 2.0, 1.0) - 0.5;
        return 1 / (1 + exp(-row[SHARPNESS] * (along - centre)));
    }

    // 1 / (1 + c z)
    __device__ static Point reciprocal(Point z, const double* w) {
        const Point bent = Point{w[1], w[2]} * z;
        const double scale = 1 / ((1 + bent.x) * (1 + bent.x) + bent.y * bent.y);
        return {(1 + bent.x) * scale, -bent.y * scale};
    }

    __device__ Point move(Point point, const double* weights) const {
        const double* w = weights + offset;
        if (kind == RADIAL) {
            // Only the displacement is rounded to `real`. The position keeps its digits.
            const real dx = point.x - row[CENTRE_X], dy = point.y - row[CENTRE_Y];
            const real swell = real(w[0]) * exp(-real(row[SHARPNESS]) * (dx * dx + dy * dy));
            return {point.x + swell * dx, point.y + swell * dy};
        }
        if (kind == AXIAL) {
            const double along = row[AXIS] ? point.y : point.x;
            double stretched = w[0] * along;
            for (int j = 1; j < size; ++j) stretched += w[j] * sigmoid(along, j);
            return row[AXIS] ? Point{point.x, stretched} : Point{stretched, point.y};
        }
        return Point{cos(w[0]), sin(w[0])} * point * reciprocal(point, w);
    }

    // The reverse of `move`. The point's gradient in the layer's weights goes to their rows of `to_weights`.
    __device__ Point unmove(Point point, Point gradient, const double* weights, const Column<double>& to_weights) const {
        const double* w = weights + offset;
        if (kind == RADIAL) {
            const real dx = point.x - row[CENTRE_X], dy = point.y - row[CENTRE_Y];
            const real to_x = gradient.x, to_y = gradient.y, sharpness = row[SHARPNESS], weight = w[0];
            const real bump = exp(-sharpness * (dx * dx + dy * dy));
            const real outward = bump * (to_x * dx + to_y * dy);
            const real bend = 2 * sharpness * weight * outward;
            to_weights[first] = outward;
            return {gradient.x + (to_x * weight * bump - bend * dx), gradient.y + (to_y * weight * bump - bend * dy)};
        }
        if (kind == AXIAL) {
            const double along = row[AXIS] ? point.y : point.x, to_stretched = row[AXIS] ? gradient.y : gradient.x;
            double slope = w[0];
            to_weights[first] = to_stretched * along;
            for (int j = 1; j < size; ++j) {
                const double step = sigmoid(along, j);
                slope += row[SHARPNESS] * w[j] * step * (1 - step);
                to_weights[first + j] = to_stretched * step;
            }
            return row[AXIS] ? Point{gradient.x, to_stretched * slope} : Point{to_stretched * slope, gradient.y};
        }
        const Point turn = {cos(w[0]), sin(w[0])}, inverse = reciprocal(point, w), u = turn * point * inverse;
        const Point from_bend = gradient * (u * point * inverse).conjugate();
        to_weights[first] = (gradient * u.conjugate()).y;
        to_weights[first + 1] = -from_bend.x;
        to_weights[first + 2] = -from_bend.y;
        return gradient * (turn * inverse * inverse).conjugate();
    }

    __device__ Point rescale(Point point, const double* rescalings) const {
        const double* own = rescalings + index * RESCALING;
        return {(point.x - own[LOW]) * own[SCALE] - 0.5, (point.y - own[LOW + 1]) * own[SCALE + 1] - 0.5};
    }

    // The reverse of `rescale` with its extremes held still. Adds to the `sums`.
    __device__ Point unscale(Point after, Point gradient, const double* rescalings, double* sums) const {
        const double* own = rescalings + index * RESCALING;
        const Point scaled = {gradient.x * own[SCALE], gradient.y * own[SCALE + 1]};
        sums[TOTAL] += scaled.x;
        sums[TOTAL + 1] += scaled.y;
        sums[MOMENT] += scaled.x * (after.x + 0.5);
        sums[MOMENT + 1] += scaled.y * (after.y + 0.5);
        return scaled;
    }
};

// The least value seen, and the first knot that has it.
struct Least {
    double value;
    int knot;

    __device__ void consider(Least other) {
        if (other.value < value || (other.value == value && other.knot < knot)) *this = other;
    }
};

__device__ inline Least least_of_team(const Least* candidates) {
    Least winner = candidates[0];
    for (int member = 1; member < TEAM; ++member) winner.consider(candidates[member]);
    return winner;
}

// Fills `weights`, `states` (draws, depth + 1, 2, knots), `rescalings`, and `extremes` (draws, depth, 2 axes,
// low and high).
extern "C" __global__ void follow_knots(
    const double* outline, const double* theta, const double* layers,
    double* weights, double* states, double* rescalings, int* extremes,
    int knots, int dimensions, int depth, int size
) {
    __shared__ Least lowest[2][TEAM], highest[2][TEAM];
    const int rows = 2 * (depth + 1);
    for (int step = threadIdx.x; step < depth; step += TEAM) Layer(layers, step, depth, size).set_weights(theta, weights);
    for (int knot = threadIdx.x; knot < knots; knot += TEAM) {
        write_state({states, rows, knots, knot}, 0, read(common_column(outline, knots, knot), dimensions));
    }
    __syncthreads();  // the weights are known
    for (int step = 0; step < depth; ++step) {
        const Layer layer(layers, step, depth, size);
        for (int axis = 0; axis < 2; ++axis) lowest[axis][threadIdx.x] = highest[axis][threadIdx.x] = {1e300, 0};
        for (int knot = threadIdx.x; knot < knots; knot += TEAM) {
            const Column<double> own(states, rows, knots, knot);
            const Point moved = layer.move(read_state(own, step), weights);
            write_state(own, step + 1, moved);
            for (int axis = 0; axis < 2; ++axis) {
                lowest[axis][threadIdx.x].consider({axis ? moved.y : moved.x, knot});
                highest[axis][threadIdx.x].consider({axis ? -moved.y : -moved.x, knot});
            }
        }
        __syncthreads();  // every thread's candidates are in
        if (threadIdx.x < 2) {
            const int axis = threadIdx.x;
            const Least low = least_of_team(lowest[axis]), high = least_of_team(highest[axis]);
            double* rescaling = rescalings + layer.index * RESCALING;
            rescaling[LOW + axis] = axis < dimensions ? low.value : -0.5;
            rescaling[SCALE + axis] = axis < dimensions ? 1 / (-high.value - low.value) : 1.0;
            extremes[4 * layer.index + 2 * axis] = low.knot;
            extremes[4 * layer.index + 2 * axis + 1] = high.knot;
        }
        __syncthreads();  // the rescaling is known
        for (int knot = threadIdx.x; knot < knots; knot += TEAM) {
            const Column<double> own(states, rows, knots, knot);
            write_state(own, step + 1, layer.rescale(read_state(own, step + 1), rescalings));
        }
    }
}

extern "C" __global__ void warp_points(
    const double* points, const double* layers, const double* weights, const double* rescalings, double* warped,
    int count, int dimensions, int depth, int size
) {
    const long long item = this_item();
    if (item >= count) return;
    Point point = read(common_column(points, count, item), dimensions);
    for (int step = 0; step < depth; ++step) {
        const Layer layer(layers, step, depth, size);
        point = layer.rescale(layer.move(point, weights), rescalings);
    }
    const Column<double> result(warped, dimensions, count, item);
    result[0] = point.x;
    if (dimensions == 2) result[1] = point.y;
}

// Pulls `gradient` back with the rescalings held still, for `chunk` points from `start`. Each point's path is
// replayed into `states` (draws, depth, 2, chunk). `all_terms` (draws, size + depth SUMS, chunk) gets each point's
// gradient in the weights, and then its share of each layer's sums.
extern "C" __global__ void pull_back_points(
    const double* points, const double* gradient, const double* layers, const double* weights,
    const double* rescalings, double* states, double* all_terms,
    int count, int start, int chunk, int dimensions, int depth, int size
) {
    const long long item = this_item();
    if (item >= chunk) return;
    const Column<double> path(states, 2 * depth, chunk, item), terms(all_terms, size + depth * SUMS, chunk, item);
    Point after = read(common_column(points, count, start + item), dimensions);
    for (int step = 0; step < depth; ++step) {
        const Layer layer(layers, step, depth, size);
        write_state(path, step, after);
        after = layer.rescale(layer.move(after, weights), rescalings);
    }
    Point pulled = read(Column<const double>(gradient, dimensions, count, start + item), dimensions);
    for (int step = depth - 1; step >= 0; --step) {
        const Layer layer(layers, step, depth, size);
        const Point before = read_state(path, step);
        double sums[SUMS] = {};
        pulled = layer.unmove(before, layer.unscale(after, pulled, rescalings, sums), weights, terms);
        for (int sum = 0; sum < SUMS; ++sum) terms[size + step * SUMS + sum] = sums[sum];
        after = before;
    }
}

// The rest of the gradient, which enters each layer at its extreme knots. `all_totals` (draws, size + depth SUMS) are
// the points' terms, added up. `to_knots` (draws, 2, knots) and `knot_terms` (draws, size, knots) are scratch.
extern "C" __global__ void pull_back_knots(
    const double* theta, const double* layers, const double* weights, const double* states,
    const double* rescalings, const int* extremes, const double* all_totals,
    double* to_knots, double* knot_terms, double* to_theta, int knots, int depth, int size
) {
    const long long draw = blockIdx.z;
    const int rows = 2 * (depth + 1);
    const double* totals = all_totals + draw * (size + depth * SUMS);
    for (int knot = threadIdx.x; knot < knots; knot += TEAM) write_state({to_knots, 2, knots, knot}, 0, {0, 0});
    for (int step = depth - 1; step >= 0; --step) {
        const Layer layer(layers, step, depth, size);
        double sums[SUMS] = {};
        for (int knot = threadIdx.x; knot < knots; knot += TEAM) {
            const Column<const double> path(states, rows, knots, knot);
            const Column<double> own(to_knots, 2, knots, knot);
            write_state(own, 0, layer.unscale(read_state(path, step + 1), read_state(own, 0), rescalings, sums));
        }
        for (int sum = 0; sum < SUMS; ++sum) sums[sum] = totals[size + step * SUMS + sum] + team_sum(sums[sum]);
        for (int knot = threadIdx.x; knot < knots; knot += TEAM) {
            const Column<const double> path(states, rows, knots, knot);
            const Column<double> own(to_knots, 2, knots, knot), terms(knot_terms, size, knots, knot);
            for (int axis = 0; axis < 2; ++axis) {
                const int* ends = extremes + 4 * layer.index + 2 * axis;
                if (knot == ends[0]) own[axis] += sums[MOMENT + axis] - sums[TOTAL + axis];
                if (knot == ends[1]) own[axis] -= sums[MOMENT + axis];
            }
            write_state(own, 0, layer.unmove(read_state(path, step), read_state(own, 0), weights, terms));
        }
    }
    __syncthreads();  // all the knots' terms are in
    for (int weight = threadIdx.x; weight < size; weight += TEAM) {
        double total = totals[weight];
        for (int knot = 0; knot < knots; ++knot) total += knot_terms[(draw * size + weight) * knots + knot];
        to_theta[draw * size + weight] = total;
    }
    __syncthreads();  // the gradient in the weights is known
    for (int step = threadIdx.x; step < depth; step += TEAM) {
        Layer(layers, step, depth, size).pull_back_weights(theta, weights, to_theta);
    }
}
