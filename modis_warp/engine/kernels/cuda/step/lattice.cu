// Bilinear interpolation from a lattice over the square [-0.5, 0.5]^2, and its transpose.
// One thread serves one point of one channel.
#include "common.cuh"
#include "step/lattice.cuh"

extern "C" __global__ void interpolate(
    const double* lattice, const double* points, double* values, int count, int rows, int columns
) {
    const long long point = this_item();
    if (point >= count) return;
    const Cell cell(points, point, count, rows, columns);
    values[this_plane() * count + point] = cell.read(lattice + this_plane() * rows * columns);
}

extern "C" __global__ void deposit(
    const double* values, const double* points, const double* bounds, long long* totals,
    int count, int rows, int columns
) {
    const long long point = this_item();
    if (point >= count) return;
    const Cell cell(points, point, count, rows, columns);
    const double scaled = values[this_plane() * count + point] * fixed_point_scale(bounds[this_plane()]);
    const double upper = (1 - cell.v) * scaled, lower = cell.v * scaled;
    long long* node = totals + this_plane() * rows * columns + cell.corner;
    add_scaled(node, (1 - cell.u) * upper);
    add_scaled(node + 1, cell.u * upper);
    add_scaled(node + columns, (1 - cell.u) * lower);
    add_scaled(node + columns + 1, cell.u * lower);
}
