// Frozen: released files depend on what this file computes.
// The transforms of `bands`, along one axis of an array shaped (outer, length, inner). Each sum has one fixed order.
#include "kernel.h"

// The lifting steps of CDF 9/7, and the gain that brings its functions close to unit length.
static const float LIFTS[4] = {-1.586134342F, -0.052980118F, 0.882911076F, 0.443506852F};
static const float GAIN = 1.149604398F, INVERSE_GAIN = 0.869864452F;

INLINE void add_pairs(float *restrict to, const float *left, const float *right, int64_t count, float weight) {
    for (int64_t i = 0; i < count; i++)
        to[i] += weight * (left[i] + right[i]);
}

// Even steps change the high half and odd steps the low half. The ends are mirrored.
INLINE void lift(float *low, float *high, int64_t length, int64_t inner, int step, float weight) {
    int64_t lows = (length + 1) / 2 * inner, highs = length / 2 * inner;
    if (step % 2 == 0) {
        add_pairs(high, low, low + inner, lows - inner, weight);
        add_pairs(high + lows - inner, low + lows - inner, low + lows - inner, highs - lows + inner, weight);
    } else {
        add_pairs(low, high, high, inner, weight);
        add_pairs(low + inner, high, high + inner, highs - inner, weight);
        add_pairs(low + highs, high + highs - inner, high + highs - inner, lows - highs, weight);
    }
}

INLINE void copy_rows(float *restrict to, int64_t to_stride, const float *from, int64_t from_stride, int64_t rows,
                      int64_t inner, float gain) {
    for (int64_t row = 0; row < rows; row++)
        for (int64_t i = 0; i < inner; i++)
            to[row * to_stride + i] = from[row * from_stride + i] * gain;
}

// One level, on `inner` columns whose rows are `stride` apart.
INLINE void level(float *line, int64_t length, int64_t stride, int64_t inner, bool inverse, float *low) {
    int64_t lows = (length + 1) / 2, highs = length / 2, apart = inverse ? stride : 2 * stride;
    float *high = low + lows * inner;
    copy_rows(low, inner, line, apart, lows, inner, inverse ? INVERSE_GAIN : 1);
    copy_rows(high, inner, line + (inverse ? lows : 1) * stride, apart, highs, inner, inverse ? GAIN : 1);
    for (int step = 0; step < 4; step++)
        lift(low, high, length, inner, inverse ? 3 - step : step, inverse ? -LIFTS[3 - step] : LIFTS[step]);
    apart = inverse ? 2 * stride : stride;
    copy_rows(line, apart, low, inner, lows, inner, inverse ? 1 : GAIN);
    copy_rows(line + (inverse ? 1 : lows) * stride, apart, high, inner, highs, inner, inverse ? 1 : INVERSE_GAIN);
}

// The wavelet in place, to `depth` levels. The last must have at least 2 samples. `scratch` takes `strip` columns.
EXPORT int64_t lift_axis(float *values, int64_t outer, int64_t length, int64_t inner, int64_t depth, int64_t inverse,
                         float *scratch, int64_t strip) {
    for (int64_t block = 0; block < outer; block++)
        for (int64_t first = 0; first < inner; first += strip)
            for (int64_t turn = 0; turn < depth; turn++) {
                float *line = values + block * length * inner + first;
                int64_t part = ((length - 1) >> (inverse ? depth - 1 - turn : turn)) + 1;
                if (inner > 1)
                    level(line, part, inner, MIN(strip, inner - first), inverse, scratch);
                else if (inverse)
                    level(line, part, 1, 1, true, scratch);
                else
                    level(line, part, 1, 1, false, scratch);
            }
    return 0;
}

// The product is summed in tiles of this shape, which take 8 of AVX2's 16 registers.
enum { TALL = 4, WIDE = 16 };
typedef float Lanes __attribute__((vector_size(WIDE / 2 * sizeof(float))));

// left (rows, depth) times right (depth, columns). WIDE columns at a time are copied into `packed`. Its last rows are
// often all zeros, which add nothing to a finite sum, so they are left out.
INLINE void product(const float *left, const float *right, int64_t rows, int64_t depth, int64_t columns, float *result,
                    float *restrict packed) {
    for (int64_t first = 0; first < columns; first += WIDE) {
        int64_t wide = MIN(WIDE, columns - first), used = 0;
        for (int64_t k = 0; k < depth; k++) {
            int any = 0;
            if (wide == WIDE)
                memcpy(packed + k * WIDE, right + k * columns + first, WIDE * sizeof *packed);
            else
                for (int j = 0; j < WIDE; j++)
                    packed[k * WIDE + j] = j < wide ? right[k * columns + first + j] : 0;
            for (int j = 0; j < WIDE; j++)
                any |= packed[k * WIDE + j] != 0;
            used = any ? k + 1 : used;
        }
        for (int64_t top = 0; top < rows; top += TALL) {
            Lanes sums[TALL][2] = {{{0}}};
            const float *lines[TALL];
            for (int i = 0; i < TALL; i++)
                lines[i] = left + MIN(top + i, rows - 1) * depth;
            for (int64_t k = 0; k < used; k++)
                for (int half = 0; half < 2; half++) {
                    Lanes entries;
                    memcpy(&entries, packed + k * WIDE + half * WIDE / 2, sizeof entries);
                    for (int i = 0; i < TALL; i++)
                        sums[i][half] += lines[i][k] * entries;
                }
            for (int i = 0; i < TALL; i++) {
                Lanes line[2] = {sums[i][0], sums[i][1]};
                float *to = result + MIN(top + i, rows - 1) * columns + first;
                if (wide == WIDE)
                    memcpy(to, line, sizeof line);
                else
                    memcpy(to, line, (size_t)wide * sizeof *to);
            }
        }
    }
}

// result[b] = left · right[b], for `count` matrices on the right. `packed` is scratch for 16 · depth numbers.
EXPORT int64_t multiply_axis(const float *left, const float *right, int64_t count, int64_t rows, int64_t depth,
                             int64_t columns, float *result, float *packed) {
    for (int64_t block = 0; block < count; block++)
        product(left, right + block * depth * columns, rows, depth, columns, result + block * rows * columns, packed);
    return 0;
}

// `BASIS_STRIP` and `LONGEST_MATRIX` in bands/format/transforms.py.
enum { STRIP = 32, MOST_REFLECTIONS = 1024 };

// Applies I - 2·v·vᵀ/(vᵀ·v) to `rows` rows of `width` columns.
INLINE void reflect(const double *normal, int64_t rows, int64_t width, double *restrict basis) {
    double energy = 0, dots[STRIP] = {0};
    for (int64_t i = 0; i < rows; i++) {
        energy += normal[i] * normal[i];
        for (int64_t j = 0; j < width; j++)
            dots[j] += normal[i] * basis[i * width + j];
    }
    for (int64_t i = 0; i < rows; i++) {
        double share = 2 * normal[i] / energy;
        for (int64_t j = 0; j < width; j++)
            basis[i * width + j] -= share * dots[j];
    }
}

// Fills `basis`, which is (length, rank), with the identity's first columns after the reflections in the rows of
// `normals`, the last first. Those are (count, length), and row k starts with k zeros and a 1. Columns are independent,
// so they go through the scratch `strip` up to STRIP at a time, and stay in the cache. A reflection's trailing zeros
// change nothing, so an empty one costs a single row.
EXPORT int64_t reflect_basis(const double *normals, int64_t count, int64_t length, int64_t rank, double *restrict basis,
                             double *restrict strip) {
    int64_t rows[MOST_REFLECTIONS] = {0};
    for (int64_t k = 0; k < count; k++)
        for (rows[k] = length - k; normals[k * length + k + rows[k] - 1] == 0;)
            rows[k]--;
    for (int64_t first = 0; first < rank; first += STRIP) {
        int64_t width = MIN(STRIP, rank - first);
        memset(strip, 0, (size_t)(length * width) * sizeof *strip);
        for (int64_t j = 0; j < width; j++)
            strip[(first + j) * width + j] = 1;
        // Reflection k leaves the columns before k as they are, so the later ones do not touch this strip.
        // NOLINTBEGIN(clang-analyzer-security.ArrayBound): Python has checked the count.
        for (int64_t k = MIN(count, first + width) - 1; k >= 0; k--) {
            if (width == STRIP) // With a constant width, the sums stay in registers.
                reflect(normals + k * length + k, rows[k], STRIP, strip + k * STRIP);
            else
                reflect(normals + k * length + k, rows[k], width, strip + k * width);
        }
        // NOLINTEND(clang-analyzer-security.ArrayBound)
        for (int64_t i = 0; i < length; i++)
            memcpy(basis + i * rank + first, strip + i * width, (size_t)width * sizeof *strip);
    }
    return 0;
}

// The inverse of `reflect_basis`: a Householder QR with quantised reflections. Each column of `vectors` in turn becomes
// the whole numbers that, divided by its scale, are the tail of its Householder vector. The later columns are reflected
// by the quantised vector, so they compensate for its error.
EXPORT int64_t find_reflections(double *vectors, int64_t rank, int64_t length, const double *scales, double rounding,
                                double *restrict normal) {
    for (int64_t k = 0; k < rank; k++) {
        // Column k of `vectors`, which is (length, rank), so that the loops run along the later vectors.
        double energy = 0, *restrict dots = normal + length;
        for (int64_t i = k; i < length; i++)
            energy += vectors[i * rank + k] * vectors[i * rank + k];
        double first = vectors[k * rank + k], head = ABS(first) + __builtin_sqrt(energy) + 1e-30;
        memset(dots, 0, (size_t)rank * sizeof *dots);
        energy = 0;
        for (int64_t i = k; i < length; i++) {
            double entry = vectors[i * rank + k] * scales[k] / (first < 0 ? -head : head);
            vectors[i * rank + k] = (double)(int64_t)(entry + (entry < 0 ? -rounding : rounding));
            normal[i] = i == k ? 1 : vectors[i * rank + k] / scales[k];
            energy += normal[i] * normal[i];
            for (int64_t j = k + 1; j < rank; j++)
                dots[j] += normal[i] * vectors[i * rank + j];
        }
        for (int64_t i = k; i < length; i++) {
            double share = 2 * normal[i] / energy;
            for (int64_t j = k + 1; j < rank; j++)
                vectors[i * rank + j] -= share * dots[j];
        }
    }
    return 0;
}
