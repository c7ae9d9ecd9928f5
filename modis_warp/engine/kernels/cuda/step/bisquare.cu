// Products with the sparse matrix A of bisquare values. `columns` and `values` have shape (draws, points, window),
// and one thread serves one of their `entries` = points * window.
#include "common.cuh"
#include "tables.cuh"

extern "C" __global__ void bisquare_design(
    const double* points, const int* numbers, int* columns, double* values, double* slopes,
    double first, double spacing, double aperture, int count, int dimensions, int window, int per_axis
) {
    const long long entries = (long long)count * window, entry = this_item(), side = 2 * MAX_APERTURE;
    if (entry >= entries) return;
    const Column<const double> point(points, dimensions, count, entry / window);
    double offsets[2] = {}, root = 1;
    int node = 0;
    for (int axis = 0; axis < 2 && axis < dimensions; ++axis) {
        const double position = (point[axis] - first) / spacing;
        // fmax keeps the window on the grid even for a position that is NaN.
        const int corner = fmin(fmax(floor(position) - (MAX_APERTURE - 1), 0.0), (double)(per_axis - side));
        const int along = corner + (axis + 1 < dimensions ? entry / side : entry) % side;
        offsets[axis] = (position - along) / aperture;
        root -= offsets[axis] * offsets[axis];
        node += axis ? along * per_axis : along;
    }
    if (root < 0) root = 0;
    columns[blockIdx.z * entries + entry] = numbers[node];
    values[blockIdx.z * entries + entry] = root * root;
    for (int axis = 0; axis < 2 && axis < dimensions; ++axis) {
        slopes[((long long)blockIdx.z * dimensions + axis) * entries + entry] = -4 / (aperture * spacing) * root * offsets[axis];
    }
}

// Assemble A'A in `totals` (draws, basis, basis).
extern "C" __global__ void add_gram(
    const int* columns, const double* values, const double* bounds, long long* totals,
    int entries, int window, int basis
) {
    if (this_item() >= entries) return;
    const long long draw = blockIdx.z, own = draw * entries + this_item();
    if (values[own] == 0) return;
    const long long first = own - (int)this_item() % window;
    long long* column = totals + draw * basis * basis + columns[own];
    const double scale = fixed_point_scale(bounds[draw]);
    for (long long other = first; other < first + window; ++other) {
        // The scale comes last, so that entries (i, j) and (j, i) round alike.
        const double scaled = values[own] * values[other] * scale;
        if (scaled != 0) add_scaled(column + (long long)columns[other] * basis, scaled);
    }
}

// The entries of A M where A has entries, for symmetric M. The gradient and the variances are made of these.
extern "C" __global__ void window_product(
    const int* columns, const double* values, const double* matrices, double* product,
    int entries, int window, int basis
) {
    if (this_item() >= entries) return;
    const long long draw = blockIdx.z, own = draw * entries + this_item();
    const long long first = own - (int)this_item() % window;
    const double* column = matrices + draw * basis * basis + columns[own];
    double total = 0;
    for (long long other = first; other < first + window; ++other) {
        total += column[(long long)columns[other] * basis] * values[other];
    }
    product[own] = total;
}
