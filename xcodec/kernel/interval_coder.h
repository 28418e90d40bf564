// Frozen: released files depend on what this file computes.
// A range coder for symbols with many outcomes. Each symbol is an interval within [0, 2^bits).
#ifndef XCODEC_INTERVAL_CODER_H
#define XCODEC_INTERVAL_CODER_H

#include "range_coder.h"

// The range is at least 2^32 between symbols, so an interval in MOST_BITS bits keeps at least 2^8 of it.
enum { MOST_BITS = 24, UNIFORM_BITS = 16 };

typedef struct {
    uint8_t *bytes; // Never written when decoding.
    int64_t length;
    int64_t position; // It runs on past `length`, where nothing is written and zeros are read.
    uint64_t low;     // Encoding: the interval's start. Decoding: the stream's offset into the interval.
    uint64_t range;
} IntervalCoder;

// Moves four bytes out of the top of `low` when encoding, and into its bottom when decoding.
INLINE void shift_word(IntervalCoder *coder, Direction direction) {
    for (int i = 0; i < 4; i++, coder->position++) {
        bool inside = coder->position < coder->length;
        if (direction == ENCODE && inside)
            coder->bytes[coder->position] = (uint8_t)(coder->low >> 56);
        coder->low = coder->low << 8 | (direction == DECODE && inside ? coder->bytes[coder->position] : 0);
    }
}

INLINE void raise_low(IntervalCoder *coder, uint64_t step) {
    coder->low += step;
    if (coder->low < step && coder->position <= coder->length)
        for (int64_t at = coder->position - 1; at >= 0 && ++coder->bytes[at] == 0;)
            at--;
}

INLINE IntervalCoder start_intervals(uint8_t *bytes, int64_t length, Direction direction) {
    IntervalCoder coder = {bytes, length, 0, 0, UINT64_MAX};
    for (int i = 0; direction == DECODE && i < 2; i++)
        shift_word(&coder, direction);
    return coder;
}

// For decoding: a point within the next symbol's interval.
INLINE uint32_t peek_point(const IntervalCoder *coder, int bits) {
    return (uint32_t)MIN(coder->low / (coder->range >> bits), (1U << bits) - 1);
}

INLINE void code_interval(IntervalCoder *coder, Direction direction, int bits, uint32_t start, uint32_t end) {
    uint64_t unit = coder->range >> bits;
    if (direction == ENCODE)
        raise_low(coder, unit * start);
    else
        coder->low -= unit * start;
    coder->range = unit * (end - start);
    if (coder->range >> 32 == 0) {
        shift_word(coder, direction);
        coder->range <<= 32;
    }
}

// The low `count` bits of `value`, with all outcomes equally likely. Decoding ignores `value`.
INLINE uint64_t code_uniform(IntervalCoder *coder, Direction direction, int count, uint64_t value) {
    uint64_t result = 0;
    while (count > 0) {
        int bits = MIN(count, UNIFORM_BITS);
        count -= bits;
        uint32_t part = direction == ENCODE ? value >> count & ((1U << bits) - 1) : peek_point(coder, bits);
        code_interval(coder, direction, bits, part, part + 1);
        result = result << bits | part;
    }
    return result;
}

// A binary symbol whose `probability` of a 1 is from 1 to CERTAIN - 1. Decoding ignores `bit`.
INLINE bool code_flag(IntervalCoder *coder, Direction direction, uint32_t probability, bool bit) {
    if (direction == DECODE)
        bit = coder->low < (coder->range >> PROBABILITY_BITS) * probability;
    code_interval(coder, direction, PROBABILITY_BITS, bit ? 0 : probability, bit ? probability : CERTAIN);
    return bit;
}

INLINE bool code_adaptive_flag(IntervalCoder *coder, Direction direction, Adaptive *model, int slowest, bool bit) {
    bit = code_flag(coder, direction, probability_of(model), bit);
    adapt_to(model, slowest, bit);
    return bit;
}

// Encoding: the stream's length, or -1 if it did not fit. Decoding: 0, or -1 if the stream has bytes too many.
INLINE int64_t finish_intervals(IntervalCoder *coder, Direction direction) {
    if (direction == DECODE) // The decoder reads 4 bytes ahead of the last that the encoder wrote.
        return coder->length > coder->position - 4 ? -1 : 0;
    // The interval holds a multiple of the largest power of two within its length. Zeros at the end are not stored.
    uint64_t below = UINT64_MAX >> __builtin_clzll(coder->range) >> 1;
    raise_low(coder, below);
    coder->low &= ~below;
    shift_word(coder, direction);
    if (coder->position > coder->length)
        return -1;
    while (coder->position > 0 && coder->bytes[coder->position - 1] == 0)
        coder->position--;
    return coder->position;
}

#endif
