// What all the kernels share. There are no system headers, because NVRTC has none.
//
// A launch has three axes: items along x, rows along y, and Monte Carlo draws along z. Items are the last axis of
// every array, so that neighbouring threads touch neighbouring addresses.

// The type of the arithmetic that tolerates rounding. Arrays hold doubles whatever it is.
#ifndef REAL
#define REAL double
#endif
typedef REAL real;

__device__ inline long long this_item() { return (long long)blockIdx.x * blockDim.x + threadIdx.x; }

// The index of this thread's row among the rows of all draws.
__device__ inline long long this_plane() { return (long long)blockIdx.z * gridDim.y + blockIdx.y; }

// One item's entries in an array of shape (draws, rows, count), for this thread's draw.
template <typename T>
struct Column {
    T* first;
    long long count;

    __device__ Column(T* array, int rows, int count, long long item)
        : first(array + (long long)blockIdx.z * rows * count + item), count(count) {}
    __device__ T& operator[](int row) const { return first[row * count]; }
};

// One item's entries in an array of shape (rows, count), which all draws share.
__device__ inline Column<const double> common_column(const double* array, int count, long long item) {
    return {array, 0, count, item};
}

// What to multiply terms by, given a bound on their totals: 2^61, which leaves room for the rounding of every term,
// over the bound, kept above zero. A term that is not finite makes the scale NaN or zero, so it shows in the result.
__device__ inline double fixed_point_scale(double bound) { return 2305843009213693952.0 / (bound + 1e-280); }

// Add in fixed point. Integer sums do not depend on the order in which threads arrive; see sums.py.
__device__ inline void add_scaled(long long* total, double scaled) {
    atomicAdd((unsigned long long*)total, (unsigned long long)llrint(scaled));
}

// A team is a block whose threads work together. Its size is a power of two, up to this.
constexpr int LARGEST_TEAM = 256;

// The sum of every thread's `term`, in a fixed order. All threads of the block must call it.
__device__ inline double team_sum(double term) {
    __shared__ double shares[LARGEST_TEAM];
    shares[threadIdx.x] = term;
    __syncthreads();
    for (unsigned half = blockDim.x / 2; half > 0; half /= 2) {
        if (threadIdx.x < half) shares[threadIdx.x] += shares[threadIdx.x + half];
        __syncthreads();
    }
    const double total = shares[0];
    __syncthreads();  // before the next sum overwrites it
    return total;
}
