// Frozen: released files depend on what this file computes.
// The arithmetic that the parts of the learning coder share.
//
// Every sum has a fixed order, and whatever is kept from one sample to the next is rounded to a fixed step or has a
// floor. So no result depends on the width of the vectors, or on how the processor treats denormal numbers.
#ifndef XCODEC_LEARNING_H
#define XCODEC_LEARNING_H

#include "kernel.h"

// The compiler splits these vectors where the processor's are shorter. They may lie at any address.
typedef float Floats __attribute__((vector_size(32), aligned(4), may_alias));
typedef double Doubles __attribute__((vector_size(32), aligned(8), may_alias));
enum { FLOATS = 8, DOUBLES = 4 };
#define FLOATS_AT(pointer) (*(Floats *)(pointer))
#define DOUBLES_AT(pointer) (*(Doubles *)(pointer))

// The models learn from BATCH samples at a time.
enum { BATCH = 16 };

// To a multiple of 2^-23 of `bound`, which is a power of two, for values within half of `bound`.
INLINE float rounded(float value, float bound) { return value + 1.5F * bound - 1.5F * bound; }

// To within ±bound. The bits of floats that are not negative have the floats' order, and compare with fewer steps.
INLINE float clamped(float value, float bound) {
    int32_t bits, most;
    memcpy(&bits, &value, sizeof bits);
    memcpy(&most, &bound, sizeof most);
    bits = (bits & INT32_MIN) | MIN(bits & INT32_MAX, most);
    memcpy(&value, &bits, sizeof bits);
    return value;
}

// Rounds a small number to a multiple of 2^-60, and leaves a large one nearly as it is.
INLINE double flushed(double value) { return value + 0x1.8p-8 - 0x1.8p-8; }

// log2 and its inverse, exact at powers of two and straight between them. Both take and give only normal numbers.
INLINE float rough_log(float value) {
    int32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (float)(bits - (127 << 23)) * 0x1p-23F;
}

INLINE float rough_exp(float power) {
    int32_t bits = (int32_t)(power * 0x1p23F) + (127 << 23);
    memcpy(&power, &bits, sizeof bits);
    return power;
}

INLINE double power_of_two(int power) {
    uint64_t bits = (uint64_t)(power + 1023) << 52;
    double value;
    memcpy(&value, &bits, sizeof bits);
    return value;
}

// log2 of the magnitude, rounded down, or -1023 for 0.
INLINE int exponent_of(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (int)(bits >> 52 & 2047) - 1023;
}

// sums[j] is the sum over i of factors[i * step] * rows[i * stride + j], for j below FLOATS. `count` is a multiple of
// 4. Each fourth term goes to the same partial sum, so that the additions overlap.
INLINE void product(float *sums, const float *factors, int step, const float *rows, int stride, int count) {
    Floats parts[4];
    for (int k = 0; k < 4; k++)
        parts[k] = factors[k * step] * FLOATS_AT(rows + k * stride);
    for (int i = 4; i < count; i += 4)
        for (int k = 0; k < 4; k++)
            parts[k] += factors[(i + k) * step] * FLOATS_AT(rows + (i + k) * stride);
    FLOATS_AT(sums) = (parts[0] + parts[1]) + (parts[2] + parts[3]);
}

#endif
