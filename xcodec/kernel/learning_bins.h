// Frozen: released files depend on what this file computes.
// A sample's value, the bin that holds it, and its place within that bin. Bins are 2^shift wide, and start at 0.
#ifndef XCODEC_LEARNING_BINS_H
#define XCODEC_LEARNING_BINS_H

#include "interval_coder.h"
#include "learning.h"

// A sample is a word of `bits` bits. It is an unsigned integer, or else a float with a sign, an exponent and `mantissa`
// bits. A float's exponent field `unit` stands for values from 1 to 2.
typedef struct {
    int64_t bits, is_float, mantissa, unit;
} Type;

// A float's value is 0 below 2^-REACHED, and its exponent is at most REACHED. That keeps all ratios within float32.
enum { REACHED = 40, FINEST = -60 };
// The distance between two exponents has at most FALL_BITS bits after its first.
enum { FALL_BITS = 11, BINS_SLOWEST = 8 };

typedef struct {
    Adaptive zero, falls[FALL_BITS];
} ZeroBins;

// A float's size is significand * 2^(power - mantissa).
typedef struct {
    bool negative;
    int64_t significand, power;
} Parts;

INLINE Parts parts_of(const Type *type, uint64_t word) {
    uint64_t sign = word >> (type->bits - 1), size = word ^ sign << (type->bits - 1);
    int64_t exponent = MAX((int64_t)(size >> type->mantissa), 1);
    return (Parts){sign, (int64_t)size - ((exponent - 1) << type->mantissa), exponent - type->unit};
}

INLINE double value_of(const Type *type, uint64_t word) {
    if (!type->is_float)
        return (double)word;
    Parts parts = parts_of(type, word);
    double step = parts.power < -REACHED ? 0 : power_of_two((int)(MIN(parts.power, REACHED) - type->mantissa));
    return (double)(parts.negative ? -parts.significand : parts.significand) * step;
}

// log2 of the distance between samples near `value`, or of the least that the arithmetic can tell apart.
INLINE int grain_of(const Type *type, double value) {
    int power = exponent_of(value);
    return type->is_float ? (int)MAX(MAX(power, 1 - type->unit) - type->mantissa, FINEST) : MAX(power - 52, 0);
}

// The bin's index, or a number far from any prediction's. Negative floats mirror the positive ones, so -0 is in bin -1.
INLINE int64_t bin_of(const Type *type, uint64_t word, int shift) {
    const int64_t far = (int64_t)1 << 62;
    if (!type->is_float)
        return (int64_t)MIN(word >> shift, (uint64_t)far);
    Parts parts = parts_of(type, word);
    int64_t dropped = shift + type->mantissa - parts.power, index = far;
    if (dropped >= type->mantissa - 60)
        index = dropped >= 0 ? parts.significand >> MIN(dropped, 63) : parts.significand << -dropped;
    return parts.negative ? ~index : index;
}

// Codes what the bin's index leaves open, and returns the word. A damaged stream can give one with bits too many.
INLINE uint64_t code_within(IntervalCoder *coder, Direction direction, const Type *type, ZeroBins *models,
                            int64_t index, int shift, uint64_t word) {
    if (!type->is_float)
        return (uint64_t)index << shift | code_uniform(coder, direction, shift, word);
    uint64_t sign = (uint64_t)(index < 0) << (type->bits - 1), high = (uint64_t)(index < 0 ? ~index : index);
    int64_t edge = shift + type->unit, exponent; // `edge` is the exponent field of 2^shift.
    if (high) {
        exponent = edge + 63 - __builtin_clzll(high);
    } else if (code_adaptive_flag(coder, direction, &models->zero, BINS_SLOWEST, word == sign)) {
        return sign;
    } else {
        // The two bins beside zero hold all smaller exponents. The fall from the edge is in an Elias gamma code.
        uint32_t fall = (uint32_t)MAX(edge - (int64_t)((word ^ sign) >> type->mantissa), 1);
        int bits = 0;
        while (bits < FALL_BITS &&
               code_adaptive_flag(coder, direction, &models->falls[bits], BINS_SLOWEST, fall >> bits > 1))
            bits++;
        exponent = edge - (1 << bits) - (int64_t)code_uniform(coder, direction, bits, fall);
    }
    int64_t dropped = edge + type->mantissa - MAX(exponent, 1);
    uint64_t low = code_uniform(coder, direction, (int)MIN(dropped, type->mantissa), word);
    uint64_t fraction = (dropped >= 0 ? high << MIN(dropped, 63) : high >> -dropped) | low;
    return sign | (uint64_t)MAX(exponent, 0) << type->mantissa | (fraction & (((uint64_t)1 << type->mantissa) - 1));
}

#endif
