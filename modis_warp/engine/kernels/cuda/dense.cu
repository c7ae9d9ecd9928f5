// The small steps of the blocked inverse in dense.py, which gives the algebra. Arrays are stacks of matrices.
#include "common.cuh"

// This thread's matrix in a stack.
template <typename T>
struct Matrix {
    T* first;
    long long columns;

    __device__ Matrix(T* stack, int rows, int columns)
        : first(stack + (long long)blockIdx.z * rows * columns), columns(columns) {}
    __device__ T& operator()(int row, int column) const { return first[row * columns + column]; }
};

// Factorise D, the block of `matrices` at `start` less that of `reductions` (size, order - start). `solvers`
// (2 size, size) gets X above H. One team serves one matrix, with a thread for each column.
extern "C" __global__ void invert_block(
    const double* matrices, const double* reductions, double* solvers, double* log_determinants,
    int order, int start, int size
) {
    __shared__ double pivot;
    const int column = threadIdx.x;
    const Matrix<const double> matrix(matrices, order, order), reduction(reductions, size, order - start);
    const Matrix<double> own(solvers, 2 * size, size);
    // Eliminating [D, I] row by row leaves [L', X]. The rest of L' waits above the diagonal of X.
    double log_determinant = 0;
    for (int row = 0; row < size; ++row) {
        double entry = column < row ? 0.0 : matrix(start + row, start + column) - reduction(row, column);
        for (int k = row - 1; k >= (column < row ? column : 0); --k) entry -= own(k, row) * own(k, column);
        if (column == row) pivot = entry;
        __syncthreads();  // the pivot is known
        own(row, column) = (column == row ? 1.0 : entry) / sqrt(pivot);
        // The second term is 0, or NaN at a pivot that is not positive.
        if (column == 0) log_determinant += log(pivot) + 0 / fmax(pivot, 0.0);
        __syncthreads();  // the row is known
    }
    for (int row = size - 1; row >= column; --row) {
        double entry = 0;
        for (int k = row; k < size; ++k) entry += own(k, row) * own(k, column);
        own(size + row, column) = own(size + column, row) = entry;
    }
    for (int row = 0; row < column; ++row) own(row, column) = 0;
    if (column == 0) log_determinants[blockIdx.z] = log_determinant + (start ? log_determinants[blockIdx.z] : 0.0);
}

// Lay out the operands of later products. `solved` (2 size, rest) holds a block's rows of U above its G.
// `uppers` (start, size + rest) drops that block's columns and gains those rows, and `heads` is the transpose of its
// first `next` columns then.
extern "C" __global__ void extend_factor(
    const double* uppers, const double* solved, double* new_uppers, double* heads, double* gains, double* transposes,
    int start, int size, int rest, int next
) {
    if (this_item() >= rest) return;
    const int row = blockIdx.y, column = this_item(), stop = start + size;
    const double entry = row < start ? Matrix<const double>(uppers, start, size + rest)(row, size + column)
                                     : Matrix<const double>(solved, 2 * size, rest)(row - start, column);
    if (row < stop) {
        Matrix<double>(new_uppers, stop, rest)(row, column) = entry;
        if (column < next) Matrix<double>(heads, next, stop)(column, row) = entry;
    } else {
        Matrix<double>(gains, size, rest)(row - stop, column) = entry;
        Matrix<double>(transposes, rest, size)(column, row - stop) = entry;
    }
}

// [[H + G Z G', -G Z], [-Z G', Z]], from H in `solvers`, G Z G' in `corners`, G Z in `borders` and Z in `inners`.
extern "C" __global__ void extend_inverse(
    const double* solvers, const double* corners, const double* borders, const double* inners, double* inverses,
    int size, int rest
) {
    if (this_item() >= size + rest) return;
    const int row = blockIdx.y, column = this_item();
    // Both triangles read the upper one, so that the result is exactly symmetric.
    const int low = row < column ? row : column, high = row + column - low;
    double& entry = Matrix<double>(inverses, size + rest, size + rest)(row, column);
    if (high < size) {
        entry = Matrix<const double>(solvers, 2 * size, size)(size + low, high) +
                Matrix<const double>(corners, size, size)(low, high);
    } else if (low < size) {
        entry = -Matrix<const double>(borders, size, rest)(low, high - size);
    } else {
        entry = Matrix<const double>(inners, rest, rest)(row - size, column - size);
    }
}
