// Gaussian arithmetic on blocks of frames, compiled once per instruction set and chosen at run time.
// Frames lie along the vector lanes, so a log-sum-exp over Gaussians needs no shuffles, whatever
// the size of the codebook.
#pragma once
#include <cstring>
#include <vector>
#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

enum { BLOCK = 32 };           // frames that are scored at once
enum { RUN = 128, ROW = 48 };  // frames and weights in one tile of products
enum { LINE = 16 };            // floats in a cache line, and in the widest vector
// A stream's sum lies between 1e-12 and 1. With this factor, a float holds the product of so many.
const float STREAM_SCALE = 1e6f;
enum { MOST_STREAMS = 6 };

// Of one codebook in one stream, with the states along the lanes.
struct SharedWeights {
    int gaussians, pairs;  // pairs of states, a multiple of LINE
    // [gaussians][pairs]: state j's weight as a float, whose low half is the high half of state pairs + j's
    const unsigned* packed;
    const float* typical;  // [gaussians]: the mean over the states
};

struct Kernels {
    const char* name;
    // out[k][t] = constants[k] - sum over d of (x[d][t] * terms[k][d][0] + terms[k][d][1])^2
    void (*log_densities)(const float* terms, const float* constants, int count, int dimension,
                          const float* x, float* out);
    // top[t] = max over k of rows[k][t]; rows[k][t] = exp(rows[k][t] - top[t])
    void (*exponentiate)(float* rows, int count, float* top);
    // out[t] = sum over k of weights[k] * rows[k][t]
    void (*mix)(const float* weights, const float* rows, int count, float* out);
    // out[t * stride + state] *= STREAM_SCALE * the same sum, for t < frames and all states of a shared codebook.
    // The first stream starts the product. The last is given `tops`, and leaves tops[t] + log(the product).
    // A Gaussian with under `least` of the typical state's sum has its typical weight in every state.
    void (*mix_selected)(const SharedWeights* shared, const float* rows, const float* tops, bool is_first,
                         float least, int frames, int stride, float* out);
    // out[t] += top[t] + log(sums[t])
    void (*add_log)(const float* sums, const float* top, float* out);
    // first += sum over i of shares[i] * frames[i]; second the same of its square
    void (*add_moments)(const double* shares, const float* const* frames, int count, int dimension,
                        double* first, double* second);
    // out[pair][r] += sum over t < RUN of z[i][t] * z[j][t] * weights[t][r], for r < ROW and the pairs j <= i < size
    void (*add_float_products)(const float* z, int size, const float* weights, double* out);
    void (*add_double_products)(const double* z, int size, const double* weights, double* out);
};

// x[d][t] = frames[t][d]
static inline void transpose_block(const float* const* frames, int dimension, float* x) {
    for (int t = 0; t < BLOCK; t += 4) {
        int d = 0;
#if defined(__x86_64__)
        for (; d + 4 <= dimension; d += 4) {
            __m128 rows[4];
            for (int i = 0; i < 4; i++) rows[i] = _mm_loadu_ps(frames[t + i] + d);
            _MM_TRANSPOSE4_PS(rows[0], rows[1], rows[2], rows[3]);
            for (int i = 0; i < 4; i++) _mm_storeu_ps(x + (d + i) * BLOCK + t, rows[i]);
        }
#endif
        for (; d < dimension; d++)
            for (int lane = t; lane < t + 4; lane++) x[d * BLOCK + lane] = frames[lane][d];
    }
}

#define SET portable
#define LANES 4
#define TARGET
#include "simd_body.h"

#if defined(__x86_64__)
#define SET avx2
#define LANES 8
#define TARGET __attribute__((target("avx2,fma")))
#include "simd_body.h"

#define SET avx512
#define LANES 16
#define TARGET __attribute__((target("avx512f,avx512dq,fma")))
#include "simd_body.h"
#endif

// The sets that this processor runs, slowest first; null past the last.
static inline const Kernels* kernel_set(int rank) {
    if (rank == 0) return &portable::kernels;
#if defined(__x86_64__)
    if (rank == 1 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return &avx2::kernels;
    if (rank == 2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
        return &avx512::kernels;
#endif
    return nullptr;
}
