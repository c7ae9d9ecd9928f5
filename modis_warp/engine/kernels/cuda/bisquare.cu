// Products with the sparse matrix A of bisquare values. `columns` and `values` have shape (draws, points, window),
// and one thread serves one of their `entries` = points * window.
#include "common.cuh"

// Assemble A'A in `totals` (draws, basis, basis).
extern "C" __global__ void add_gram(
    const int* columns, const double* values, const double* scales, long long* totals,
    int entries, int window, int basis
) {
    if (this_item() >= entries) return;
    const long long draw = blockIdx.z, own = draw * entries + this_item();
    if (values[own] == 0) return;
    const long long first = own - (int)this_item() % window;
    long long* column = totals + draw * basis * basis + columns[own];
    for (long long other = first; other < first + window; ++other) {
        // The scale comes last, so that entries (i, j) and (j, i) round alike.
        const double scaled = values[own] * values[other] * scales[draw];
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
