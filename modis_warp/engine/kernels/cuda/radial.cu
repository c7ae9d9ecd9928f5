// Radial layers u = s + w (s - c) exp(-a |s - c|^2) and the rescalings between them, fused.
//
// Only the rescalings tie points together, and they depend on the knots alone. So one block per draw first follows
// the knots and records each layer's rescaling, after which every point crosses all the layers by itself.
// The backward pass runs the same way in reverse. Points on a line have y = 0, and that axis is not rescaled.
#include "common.cuh"

constexpr int TEAM = 32;  // the threads that share one draw's knots

// The columns of `rescalings` (draws, layers, RESCALING).
enum { LOW = 0, SCALE = 2, RESCALING = 4 };
// What a point adds to a layer's gradient: in the weight and, for each axis, two sums behind the rescaling's.
enum { TO_WEIGHT = 0, TOTAL = 1, MOMENT = 3, TERMS = 5 };

struct Point {
    double at[2];
};

__device__ inline Point read(const Column<const double>& column, int dimensions) {
    return {{column[0], dimensions == 2 ? column[1] : 0.0}};
}

template <typename T>
__device__ inline Point read_state(const Column<T>& states, int layer) {
    return {{states[2 * layer], states[2 * layer + 1]}};
}

__device__ inline void write_state(const Column<double>& states, int layer, Point point) {
    states[2 * layer] = point.at[0];
    states[2 * layer + 1] = point.at[1];
}

// One layer of this thread's draw.
struct Layer {
    long long index;  // among the layers of all draws
    double centre_x, centre_y;
    real sharpness, weight;

    __device__ Layer(const double* layers, const double* weights, int layer, int depth)
        : index((long long)blockIdx.z * depth + layer),
          centre_x(layers[3 * layer]),
          centre_y(layers[3 * layer + 1]),
          sharpness(layers[3 * layer + 2]),
          weight(weights[index]) {}

    // Only the displacement is rounded to `real`. The position keeps its digits.
    __device__ Point swell(Point point) const {
        const real dx = point.at[0] - centre_x, dy = point.at[1] - centre_y;
        const real amount = weight * exp(-sharpness * (dx * dx + dy * dy));
        return {{point.at[0] + amount * dx, point.at[1] + amount * dy}};
    }

    __device__ Point rescale(Point point, const double* rescalings) const {
        const double* own = rescalings + index * RESCALING;
        for (int axis = 0; axis < 2; ++axis) {
            point.at[axis] = (point.at[axis] - own[LOW + axis]) * own[SCALE + axis] - 0.5;
        }
        return point;
    }

    // The reverse of `rescale` with its extremes held still. Adds to the TOTAL and MOMENT `terms`.
    __device__ void unscale(Point after, Point& gradient, const double* rescalings, double* terms) const {
        for (int axis = 0; axis < 2; ++axis) {
            gradient.at[axis] *= rescalings[index * RESCALING + SCALE + axis];
            terms[TOTAL + axis] += gradient.at[axis];
            terms[MOMENT + axis] += gradient.at[axis] * (after.at[axis] + 0.5);
        }
    }

    // The reverse of `swell`. Adds to the TO_WEIGHT term.
    __device__ void unswell(Point before, Point& gradient, double* terms) const {
        const real dx = before.at[0] - centre_x, dy = before.at[1] - centre_y;
        const real to_x = gradient.at[0], to_y = gradient.at[1];
        const real bump = exp(-sharpness * (dx * dx + dy * dy));
        const real outward = bump * (to_x * dx + to_y * dy);
        const real bend = 2 * sharpness * weight * outward;
        gradient.at[0] += to_x * weight * bump - bend * dx;
        gradient.at[1] += to_y * weight * bump - bend * dy;
        terms[TO_WEIGHT] += outward;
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

// Replace each thread's `terms` from `first` to before `last` by their sums over the team.
__device__ inline void team_sum(double* terms, int first, int last) {
    __shared__ double shares[TERMS][TEAM];
    for (int term = first; term < last; ++term) shares[term][threadIdx.x] = terms[term];
    __syncthreads();
    for (int term = first; term < last; ++term) {
        terms[term] = 0;
        for (int member = 0; member < TEAM; ++member) terms[term] += shares[term][member];
    }
    __syncthreads();
}

// Fills `states` (draws, depth + 1, 2, knots), `rescalings`, and `extremes` (draws, depth, 2 axes, low and high).
extern "C" __global__ void follow_knots(
    const double* points, const double* layers, const double* weights,
    double* states, double* rescalings, int* extremes,
    int count, int knots, int dimensions, int depth
) {
    __shared__ Least lowest[2][TEAM], highest[2][TEAM];
    const int rows = 2 * (depth + 1);
    for (int knot = threadIdx.x; knot < knots; knot += TEAM) {
        write_state({states, rows, knots, knot}, 0, read({points, dimensions, count, knot}, dimensions));
    }
    for (int step = 0; step < depth; ++step) {
        const Layer layer(layers, weights, step, depth);
        for (int axis = 0; axis < 2; ++axis) lowest[axis][threadIdx.x] = highest[axis][threadIdx.x] = {1e300, 0};
        for (int knot = threadIdx.x; knot < knots; knot += TEAM) {
            const Column<double> own(states, rows, knots, knot);
            const Point moved = layer.swell(read_state(own, step));
            write_state(own, step + 1, moved);
            for (int axis = 0; axis < 2; ++axis) {
                lowest[axis][threadIdx.x].consider({moved.at[axis], knot});
                highest[axis][threadIdx.x].consider({-moved.at[axis], knot});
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
    int count, int dimensions, int depth
) {
    const long long item = this_item();
    if (item >= count) return;
    Point point = read({points, dimensions, count, item}, dimensions);
    for (int step = 0; step < depth; ++step) {
        const Layer layer(layers, weights, step, depth);
        point = layer.rescale(layer.swell(point), rescalings);
    }
    const Column<double> result(warped, dimensions, count, item);
    result[0] = point.at[0];
    if (dimensions == 2) result[1] = point.at[1];
}

// Pulls `gradient` back with the rescalings held still, for `chunk` points from `start`. Each point's path is
// replayed into `states` (draws, depth, 2, chunk). Fills `all_terms` (draws, depth, TERMS, chunk).
extern "C" __global__ void pull_back_points(
    const double* points, const double* gradient, const double* layers, const double* weights,
    const double* rescalings, double* states, double* all_terms, double* to_points,
    int count, int start, int chunk, int dimensions, int depth
) {
    const long long item = this_item();
    if (item >= chunk) return;
    const Column<double> path(states, 2 * depth, chunk, item), own_terms(all_terms, TERMS * depth, chunk, item);
    Point after = read({points, dimensions, count, start + item}, dimensions);
    for (int step = 0; step < depth; ++step) {
        const Layer layer(layers, weights, step, depth);
        write_state(path, step, after);
        after = layer.rescale(layer.swell(after), rescalings);
    }
    Point pulled = read({gradient, dimensions, count, start + item}, dimensions);
    for (int step = depth - 1; step >= 0; --step) {
        const Layer layer(layers, weights, step, depth);
        const Point before = read_state(path, step);
        double terms[TERMS] = {};
        layer.unscale(after, pulled, rescalings, terms);
        layer.unswell(before, pulled, terms);
        for (int term = 0; term < TERMS; ++term) own_terms[step * TERMS + term] = terms[term];
        after = before;
    }
    const Column<double> result(to_points, dimensions, count, start + item);
    result[0] = pulled.at[0];
    if (dimensions == 2) result[1] = pulled.at[1];
}

// The rest of the gradient, which enters each layer at its extreme knots. `sums` (draws, depth, TERMS) are the
// points' terms, added up. `to_knots` (draws, 2, knots) must start at zero.
extern "C" __global__ void pull_back_knots(
    const double* states, const double* layers, const double* weights, const double* rescalings,
    const int* extremes, const double* sums, double* to_knots, double* to_weights,
    int knots, int depth
) {
    const int rows = 2 * (depth + 1);
    for (int step = depth - 1; step >= 0; --step) {
        const Layer layer(layers, weights, step, depth);
        double terms[TERMS];
        for (int term = 0; term < TERMS; ++term) {
            terms[term] = threadIdx.x == 0 ? sums[layer.index * TERMS + term] : 0.0;
        }
        for (int knot = threadIdx.x; knot < knots; knot += TEAM) {
            const Column<const double> path(states, rows, knots, knot);
            const Column<double> own(to_knots, 2, knots, knot);
            Point pulled = read_state(own, 0);
            layer.unscale(read_state(path, step + 1), pulled, rescalings, terms);
            write_state(own, 0, pulled);
        }
        team_sum(terms, TOTAL, TERMS);
        for (int knot = threadIdx.x; knot < knots; knot += TEAM) {
            const Column<const double> path(states, rows, knots, knot);
            const Column<double> own(to_knots, 2, knots, knot);
            Point pulled = read_state(own, 0);
            for (int axis = 0; axis < 2; ++axis) {
                const int* ends = extremes + 4 * layer.index + 2 * axis;
                if (knot == ends[0]) pulled.at[axis] += terms[MOMENT + axis] - terms[TOTAL + axis];
                if (knot == ends[1]) pulled.at[axis] -= terms[MOMENT + axis];
            }
            layer.unswell(read_state(path, step), pulled, terms);
            write_state(own, 0, pulled);
        }
        team_sum(terms, TO_WEIGHT, TOTAL);
        if (threadIdx.x == 0) to_weights[layer.index] = terms[TO_WEIGHT];
    }
}
