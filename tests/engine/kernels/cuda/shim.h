// Enough of CUDA to run the kernels' own text on the host.
//
// Threads run one at a time. Where a kernel calls __syncthreads, each thread is a coroutine that runs to its next
// barrier before the next thread starts, so a missing barrier gives a wrong answer every time.
#undef _FORTIFY_SOURCE  // which forbids a jump to another stack
#include <math.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <ucontext.h>

#include <utility>

#define __global__
#define __device__
#define __shared__ static

struct Dim3 {
    unsigned x, y, z;
};
static Dim3 threadIdx, blockIdx, blockDim, gridDim;

inline unsigned long long atomicAdd(unsigned long long* total, unsigned long long term) {
    return std::exchange(*total, *total + term);
}

inline float __fmul_rn(float left, float right) { return left * right; }

inline int __float_as_int(float number) {
    int bits;
    __builtin_memcpy(&bits, &number, sizeof bits);
    return bits;
}

inline float __int_as_float(int bits) {
    float number;
    __builtin_memcpy(&number, &bits, sizeof bits);
    return number;
}

namespace shim {

constexpr unsigned MAX_COROUTINES = 256, STACK_BYTES = 1 << 17;

struct Coroutine {
    ucontext_t context;
    jmp_buf place;
    bool started;

    // swapcontext makes a system call, so jump instead, except under AddressSanitizer, which cannot follow.
    void yield_to(Coroutine& next) {
#ifdef SHIM_PROGRAM
        swapcontext(&context, &next.context);
#else
        started = true;
        if (_setjmp(place)) return;
        if (next.started) _longjmp(next.place, 1);
        setcontext(&next.context);
#endif
    }
};

static Coroutine scheduler, coroutines[MAX_COROUTINES];
static char stacks[MAX_COROUTINES][STACK_BYTES];
static unsigned finished;
static bool cooperating, backwards;
static void (*call_kernel)(void**);
static void** arguments;

inline unsigned nth(unsigned step, unsigned count) { return backwards ? count - 1 - step : step; }

inline void run_thread() {
    call_kernel(arguments);
    ++finished;
    coroutines[threadIdx.x].yield_to(scheduler);
}

inline void prepare(Coroutine& coroutine, char* stack) {
    getcontext(&coroutine.context);
    coroutine.context.uc_stack.ss_sp = stack;
    coroutine.context.uc_stack.ss_size = STACK_BYTES;
    coroutine.context.uc_link = nullptr;
    makecontext(&coroutine.context, run_thread, 0);
    coroutine.started = false;
}

// False if some threads ended while others waited at a barrier, which is undefined on a GPU.
inline bool run_cooperating_block() {
    if (blockDim.x > MAX_COROUTINES) return false;
    for (unsigned thread = 0; thread < blockDim.x; ++thread) {
        prepare(coroutines[thread], stacks[thread]);
    }
    for (finished = 0; finished == 0;) {
        for (unsigned step = 0; step < blockDim.x; ++step) {
            threadIdx.x = nth(step, blockDim.x);
            scheduler.yield_to(coroutines[threadIdx.x]);
        }
    }
    return finished == blockDim.x;
}

// As the driver does, read each argument at the width that the kernel declares.
template <typename... Parameters, size_t... Index>
void unpack(void (*kernel)(Parameters...), void** given, std::index_sequence<Index...>) {
    kernel(*static_cast<Parameters*>(given[Index])...);
}

template <typename... Parameters>
void unpack(void (*kernel)(Parameters...), void** given) {
    unpack(kernel, given, std::index_sequence_for<Parameters...>());
}

// In the order of `Plan` in host_build.py.
struct Plan {
    unsigned kernel;
    Dim3 grid, block;
    unsigned cooperating, backwards;
};

extern void (*const kernels[])(void**);

}  // namespace shim

inline void __syncthreads() {
    if (!shim::cooperating) abort();
    shim::coroutines[threadIdx.x].yield_to(shim::scheduler);
}

// Returns 0 on success.
extern "C" int shim_launch(const shim::Plan* plan, void** given) {
    using namespace shim;
    gridDim = plan->grid, blockDim = plan->block, cooperating = plan->cooperating, backwards = plan->backwards;
    call_kernel = kernels[plan->kernel], arguments = given;
    for (unsigned block = 0, blocks = gridDim.x * gridDim.y * gridDim.z; block < blocks; ++block) {
        const unsigned index = nth(block, blocks);
        blockIdx = {index % gridDim.x, index / gridDim.x % gridDim.y, index / gridDim.x / gridDim.y};
        if (cooperating && !run_cooperating_block()) return 1;
        for (unsigned step = 0; !cooperating && step < blockDim.x; ++step) {
            threadIdx.x = nth(step, blockDim.x);
            call_kernel(arguments);
        }
    }
    return 0;
}

#ifdef SHIM_PROGRAM
// One launch, from standard input to standard output. Every argument gets a heap block of exactly its own size,
// so that AddressSanitizer sees a step outside it.
int main() {
    struct {
        long long bytes, is_array;
    } headers[32];
    void *blocks[32], *given[32];
    shim::Plan plan;
    if (fread(&plan, sizeof plan, 1, stdin) != 1) return 2;
    int count = 0;
    for (; fread(&headers[count], sizeof headers[0], 1, stdin) == 1; ++count) {
        blocks[count] = malloc(headers[count].bytes);
        if (headers[count].bytes && fread(blocks[count], headers[count].bytes, 1, stdin) != 1) return 2;
        given[count] = headers[count].is_array ? &blocks[count] : blocks[count];
    }
    const int status = shim_launch(&plan, given);
    for (int i = 0; i < count; ++i) fwrite(blocks[i], headers[i].bytes, 1, stdout);
    return status;
}
#endif
