// Included by simd.h once per instruction set, with SET, LANES and TARGET defined.
#define INLINE static inline TARGET __attribute__((always_inline))
#define QUOTED(name) #name
#define NAME_OF(name) QUOTED(name)

namespace SET {

typedef float Floats __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int Ints __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef unsigned Bits __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
enum { VECTORS = BLOCK / LANES };

INLINE Floats larger(Floats a, Floats b) { return a > b ? a : b; }

// For x <= 0. The floor keeps products with small weights clear of slow denormal numbers.
INLINE Floats exponential(Floats x) {
    x = larger(x, Floats{} - 50.0f);
    const float rounder = 12582912.0f;  // 1.5 * 2^23: adding it leaves the nearest integer in the low bits
    Floats shifted = x * 1.44269504f + rounder;
    Floats r = x - (shifted - rounder) * 0.693147181f;
    Floats series = 1.0f + r * (1.0f + r * (0.5f + r * (1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120)))));
    return (Floats)((Ints)series + ((Ints)shifted << 23));
}

// For positive x: split off a power of two, then ln m = 2 artanh((m - 1) / (m + 1)).
INLINE Floats logarithm(Floats x) {
    const int root_half = 0x3f3504f3;
    Ints power = ((Ints)x - root_half) >> 23;
    Floats m = (Floats)((Ints)x - (power << 23));
    Floats z = (m - 1.0f) / (m + 1.0f), zz = z * z;
    return __builtin_convertvector(power, Floats) * 0.693147181f +
           z * (2.0f + zz * (2.0f / 3 + zz * (2.0f / 5 + zz * (2.0f / 7))));
}

// A tile of COUNT Gaussians by two vectors of frames stays in registers.
template <int COUNT>
INLINE void tile(const float* terms, const float* constants, int dimension, const Floats* x, Floats* out) {
    Floats sums[COUNT][2];
    for (int k = 0; k < COUNT; k++) sums[k][0] = sums[k][1] = constants[k] - Floats{};
    for (int d = 0; d < dimension; d++) {
        Floats early = x[d * VECTORS], late = x[d * VECTORS + 1];
        for (int k = 0; k < COUNT; k++) {
            const float* term = terms + 2 * (k * dimension + d);
            Floats a = early * term[0] + term[1], b = late * term[0] + term[1];
            sums[k][0] -= a * a;
            sums[k][1] -= b * b;
        }
    }
    for (int k = 0; k < COUNT; k++) out[k * VECTORS] = sums[k][0], out[k * VECTORS + 1] = sums[k][1];
}

static TARGET void log_densities(const float* terms, const float* constants, int count, int dimension,
                                 const float* x, float* out) {
    for (int k = 0; k < count; k += 4) {
        // A tile reads four rows by turns, which the processor does not take for a stream.
        const int ahead = k ? k + 8 : 0, stop = k + 12 < count ? k + 12 : count;
        for (int i = 2 * ahead * dimension; i < 2 * stop * dimension; i += LINE) __builtin_prefetch(terms + i);
        for (int v = 0; v < VECTORS; v += 2) {
            const float* tile_terms = terms + 2 * k * dimension;
            const Floats* frames = (const Floats*)x + v;
            Floats* rows = (Floats*)out + k * VECTORS + v;
            switch (count - k) {
                case 1: tile<1>(tile_terms, constants + k, dimension, frames, rows); break;
                case 2: tile<2>(tile_terms, constants + k, dimension, frames, rows); break;
                case 3: tile<3>(tile_terms, constants + k, dimension, frames, rows); break;
                default: tile<4>(tile_terms, constants + k, dimension, frames, rows);
            }
        }
    }
}

static TARGET void exponentiate(float* values, int count, float* top) {
    Floats *rows = (Floats*)values, best[VECTORS];
    for (int v = 0; v < VECTORS; v++) best[v] = rows[v];
    for (int k = 1; k < count; k++)
        for (int v = 0; v < VECTORS; v++) best[v] = larger(best[v], rows[k * VECTORS + v]);
    for (int k = 0; k < count; k++)
        for (int v = 0; v < VECTORS; v++) rows[k * VECTORS + v] = exponential(rows[k * VECTORS + v] - best[v]);
    for (int v = 0; v < VECTORS; v++) ((Floats*)top)[v] = best[v];
}

static TARGET void mix(const float* weights, const float* values, int count, float* out) {
    enum { CHAINS = 8 / VECTORS };  // independent sums hide the latency of each addition
    const Floats* rows = (const Floats*)values;
    Floats sums[CHAINS][VECTORS] = {};
    int k = 0;
    for (; k + CHAINS <= count; k += CHAINS)
        for (int c = 0; c < CHAINS; c++)
            for (int v = 0; v < VECTORS; v++) sums[c][v] += weights[k + c] * rows[(k + c) * VECTORS + v];
    for (; k < count; k++)
        for (int v = 0; v < VECTORS; v++) sums[0][v] += weights[k] * rows[k * VECTORS + v];
    for (int v = 0; v < VECTORS; v++) {
        for (int c = 1; c < CHAINS; c++) sums[0][v] += sums[c][v];
        ((Floats*)out)[v] = sums[0][v];
    }
}

// A tile of 2 * COUNT vectors of states stays in registers while one frame's Gaussians are added.
template <int COUNT>
INLINE void mix_states(const unsigned* packed, int pairs, const int* chosen, int count, const float* densities,
                       float rest, const float* top, bool is_first, float* out) {
    Floats sums[2][COUNT];
    for (int v = 0; v < COUNT; v++) sums[0][v] = sums[1][v] = rest - Floats{};
    for (int i = 0; i < count; i++) {
        const float density = densities[chosen[i] * BLOCK];
        for (int v = 0; v < COUNT; v++) {
            Bits both = ((const Bits*)(packed + chosen[i] * pairs))[v];
            sums[0][v] += density * (Floats)both;
            sums[1][v] += density * (Floats)(both << 16);
        }
    }
    for (int half = 0; half < 2; half++)
        for (int v = 0; v < COUNT; v++) {
            Floats& stored = ((Floats*)(out + half * pairs))[v];
            Floats product = sums[half][v] * STREAM_SCALE;
            if (!is_first) product *= stored;
            stored = top ? *top + logarithm(product) : product;
        }
}

static TARGET void mix_selected(const SharedWeights* shared, const float* values, const float* tops,
                                bool is_first, float least, int frames, int stride, float* out) {
    const int gaussians = shared->gaussians, pairs = shared->pairs, words = (gaussians + 63) / 64;
    const Floats* rows = (const Floats*)values;
    std::vector<unsigned> marks(2 * words * BLOCK);  // [Gaussian / 32][frame], a bit for each one chosen
    std::vector<int> listed(gaussians);
    int* chosen = listed.data();
    float total[BLOCK], rest[BLOCK];
    mix(shared->typical, values, gaussians, total);
    for (int v = 0; v < VECTORS; v++) {
        const Floats floor = ((Floats*)total)[v] * least;
        Floats others = {};
        for (int first = 0; first < gaussians; first += 32) {
            Bits bits = {};
            for (int k = first + 32 < gaussians ? first + 31 : gaussians - 1; k >= first; k--) {
                Floats share = shared->typical[k] * rows[k * VECTORS + v];
                bits = bits + bits - (Bits)(share > floor);
                others += share > floor ? Floats{} : share;
            }
            ((Bits*)marks.data())[first / 32 * VECTORS + v] = bits;
        }
        ((Floats*)rest)[v] = others;
    }
    // The weights outgrow the cache, and waiting for one row after another would take most of the time.
    for (int word = 0; word < 2 * words; word++) {
        unsigned any = 0;
        for (int t = 0; t < BLOCK; t++) any |= marks[word * BLOCK + t];
        for (; any; any &= any - 1)
            for (int j = 0; j < pairs; j += LINE)
                __builtin_prefetch(shared->packed + (32 * word + __builtin_ctz(any)) * pairs + j);
    }
    for (int t = 0; t < frames; t++, out += stride) {
        int count = 0;
        for (int word = 0; word < words; word++) {
            const unsigned* halves = &marks[2 * word * BLOCK + t];
            for (auto bits = (unsigned long long)halves[BLOCK] << 32 | halves[0]; bits; bits &= bits - 1)
                chosen[count++] = 64 * word + __builtin_ctzll(bits);
        }
        const float *densities = values + t, *top = tops ? tops + t : nullptr;
        for (int j = 0; j < pairs; j += 4 * LANES) {
            const unsigned* packed = shared->packed + j;
            switch ((pairs - j) / LANES) {
                case 1: mix_states<1>(packed, pairs, chosen, count, densities, rest[t], top, is_first, out + j); break;
                case 2: mix_states<2>(packed, pairs, chosen, count, densities, rest[t], top, is_first, out + j); break;
                case 3: mix_states<3>(packed, pairs, chosen, count, densities, rest[t], top, is_first, out + j); break;
                default: mix_states<4>(packed, pairs, chosen, count, densities, rest[t], top, is_first, out + j);
            }
        }
    }
}

static TARGET void add_log(const float* sums, const float* top, float* out) {
    for (int v = 0; v < VECTORS; v++)
        ((Floats*)out)[v] += ((const Floats*)top)[v] + logarithm(((const Floats*)sums)[v]);
}

// One Gaussian's sums stay in registers while its `count` frames are added.
static TARGET void add_moments(const double* shares, const float* const* frames, int count, int dimension,
                               double* first, double* second) {
    enum { WIDTH = LANES / 2 };
    typedef double Doubles __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
    if (dimension < WIDTH) {
        for (int i = 0; i < count; i++)
            for (int d = 0; d < dimension; d++) {
                double weighted = shares[i] * frames[i][d];
                first[d] += weighted, second[d] += weighted * frames[i][d];
            }
        return;
    }
    // The last vector may overlap the one before it, so it is read before that one is written.
    const int last = dimension - WIDTH;
    const Doubles last_first = *(Doubles*)(first + last), last_second = *(Doubles*)(second + last);
    for (int start = 0; start < dimension; start += WIDTH) {
        const int d = start < last ? start : last;
        Doubles sum = d < last ? *(Doubles*)(first + d) : last_first;
        Doubles squares = d < last ? *(Doubles*)(second + d) : last_second;
        for (int i = 0; i < count; i++) {
            Doubles x;
            for (int lane = 0; lane < WIDTH; lane++) x[lane] = frames[i][d + lane];
            Doubles weighted = shares[i] * x;
            sum += weighted, squares += weighted * x;
        }
        *(Doubles*)(first + d) = sum, *(Doubles*)(second + d) = squares;
    }
}

// A tile of PAIRS products by three vectors of weights stays in registers while a run of frames is added.
template <class Real>
static TARGET void add_products(const Real* z, int size, const Real* weights, double* out) {
    enum { WIDTH = 4 * LANES / sizeof(Real), PAIRS = LANES == 16 ? 8 : 4 };
    typedef Real Reals __attribute__((vector_size(4 * LANES), aligned(sizeof(Real)), may_alias));
    alignas(64) Real products[PAIRS][RUN] = {}, tile[PAIRS][ROW];
    for (int i = 0, j = 0; i < size; out += PAIRS * ROW) {
        int count = 0;
        for (; count < PAIRS && i < size; count++) {
            for (int t = 0; t < RUN; t += WIDTH)
                *(Reals*)(products[count] + t) = *(const Reals*)(z + i * RUN + t) * *(const Reals*)(z + j * RUN + t);
            if (++j > i) i++, j = 0;
        }
        for (int r = 0; r < ROW; r += 3 * WIDTH) {
            Reals sums[PAIRS][3] = {};
            for (int t = 0; t < RUN; t++) {
                const Reals* row = (const Reals*)(weights + t * ROW + r);
                for (int p = 0; p < PAIRS; p++)
                    for (int v = 0; v < 3; v++) sums[p][v] += products[p][t] * row[v];
            }
            for (int p = 0; p < PAIRS; p++)
                for (int v = 0; v < 3; v++) ((Reals*)(tile[p] + r))[v] = sums[p][v];
        }
        for (int p = 0; p < count; p++)
            for (int r = 0; r < ROW; r++) out[p * ROW + r] += tile[p][r];
    }
}

static const Kernels kernels = {NAME_OF(SET), log_densities, exponentiate, mix, mix_selected, add_log,
                                add_moments, add_products<float>, add_products<double>};

}  // namespace SET

#undef SET
#undef LANES
#undef TARGET
#undef INLINE
#undef QUOTED
#undef NAME_OF
