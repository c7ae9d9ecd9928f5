// Bilinear interpolation from a lattice over the square [-0.5, 0.5]^2, and its transpose.
// One thread serves one point of one channel.
#include "common.cuh"

struct Cell {
    long long corner;  // the top left node, as an index into the whole array
    double u, v;       // how far across and down the point lies
};

__device__ inline int node_before(double coordinate, int nodes, double& fraction) {
    const double position = fmin(fmax(coordinate + 0.5, 0.0), 1.0) * (nodes - 1);
    const int before = (int)fmin(position, nodes - 2.0);
    fraction = position - before;
    return before;
}

__device__ inline Cell locate(const double* points, long long point, int count, int rows, int columns) {
    Cell cell;
    const int left = node_before(points[point], columns, cell.u);
    const int top = node_before(points[count + point], rows, cell.v);
    cell.corner = (this_plane() * rows + top) * columns + left;
    return cell;
}

extern "C" __global__ void interpolate(
    const double* lattice, const double* points, double* values, int count, int rows, int columns
) {
    const long long point = this_item();
    if (point >= count) return;
    const Cell cell = locate(points, point, count, rows, columns);
    const double* node = lattice + cell.corner;
    const double upper = (1 - cell.u) * node[0] + cell.u * node[1];
    const double lower = (1 - cell.u) * node[columns] + cell.u * node[columns + 1];
    values[this_plane() * count + point] = (1 - cell.v) * upper + cell.v * lower;
}

extern "C" __global__ void deposit(
    const double* values, const double* points, const double* scales, long long* totals,
    int count, int rows, int columns
) {
    const long long point = this_item();
    if (point >= count) return;
    const Cell cell = locate(points, point, count, rows, columns);
    const double scaled = values[this_plane() * count + point] * scales[this_plane()];
    const double upper = (1 - cell.v) * scaled, lower = cell.v * scaled;
    long long* node = totals + cell.corner;
    add_scaled(node, (1 - cell.u) * upper);
    add_scaled(node + 1, cell.u * upper);
    add_scaled(node + columns, (1 - cell.u) * lower);
    add_scaled(node + columns + 1, cell.u * lower);
}
