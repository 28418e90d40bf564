// Frozen: released files depend on what this file computes.
// A binary range coder. Each function serves both directions, so the encoder and the decoder cannot disagree.
#ifndef XCODEC_RANGE_CODER_H
#define XCODEC_RANGE_CODER_H

#include "kernel.h"

// A probability is that of a 1, in units of 1 / CERTAIN. It lies from 1 to CERTAIN - 1.
enum { PROBABILITY_BITS = 16, CERTAIN = 1 << PROBABILITY_BITS, HALF = CERTAIN / 2 };
// Below this the top byte of the range is empty, and the coder renormalises by one byte.
enum { LEAST_RANGE = 1 << 24 };

typedef enum { ENCODE, DECODE } Direction;

typedef struct {
    uint8_t *bytes; // Never written when decoding.
    int64_t length;
    int64_t position; // It runs on past `length`, where nothing is written and zeros are read.
    uint64_t low;     // Encoding: the interval's start, below 2^33. Decoding: the stream's offset into the interval.
    uint32_t range;   // At least LEAST_RANGE between symbols, so each outcome keeps at least 2^8 of it.
} Coder;

INLINE uint8_t next_byte(Coder *coder) {
    int64_t at = coder->position++;
    return at < coder->length ? coder->bytes[at] : 0;
}

// Writes the top byte of `low`. A carry passes each byte at most once, since it leaves a zero there.
INLINE void put_byte(Coder *coder) {
    int64_t at = coder->position++;
    if (at < coder->length) {
        coder->bytes[at] = (uint8_t)(coder->low >> 24);
        for (bool carry = coder->low >> 32; carry && at > 0;)
            carry = ++coder->bytes[--at] == 0;
    }
    coder->low = (uint32_t)(coder->low << 8);
}

INLINE Coder start_coder(uint8_t *bytes, int64_t length, Direction direction) {
    Coder coder = {bytes, length, 0, 0, UINT32_MAX};
    for (int i = 0; direction == DECODE && i < 4; i++)
        coder.low = coder.low << 8 | next_byte(&coder);
    return coder;
}

// Codes one binary symbol and returns it. Decoding ignores `bit`.
INLINE bool code_bit(Coder *coder, Direction direction, uint32_t probability, bool bit) {
    uint32_t split = (coder->range >> PROBABILITY_BITS) * probability;
    if (direction == DECODE) {
        bit = coder->low < split;
        coder->low -= bit ? 0 : split;
    } else {
        coder->low += bit ? 0 : split;
    }
    coder->range = bit ? split : coder->range - split;
    for (; coder->range < LEAST_RANGE; coder->range <<= 8) {
        if (direction == DECODE)
            coder->low = (uint32_t)(coder->low << 8 | next_byte(coder));
        else
            put_byte(coder);
    }
    return bit;
}

// The low `count` bits of `value`, highest first, as bypass bits: each has the probability 1/2.
INLINE uint32_t code_bypass(Coder *coder, Direction direction, int count, uint32_t value) {
    uint32_t result = 0;
    while (count-- > 0)
        result = result << 1 | code_bit(coder, direction, HALF, value >> count & 1);
    return result;
}

// Encoding: the stream's length, or -1 if it did not fit. Decoding: 0, or -1 if the stream has bytes too many.
INLINE int64_t finish_coder(Coder *coder, Direction direction) {
    if (direction == DECODE) // The decoder reads 3 bytes ahead of the last that the encoder wrote.
        return coder->length > coder->position - 3 ? -1 : 0;
    // The interval holds a multiple of 2^24, which takes one more byte. Zeros at the end need not be stored.
    coder->low += LEAST_RANGE - 1;
    put_byte(coder);
    if (coder->position > coder->length)
        return -1;
    while (coder->position > 0 && coder->bytes[coder->position - 1] == 0)
        coder->position--;
    return coder->position;
}

// An adaptive probability. It adapts quickly at first, and later averages over about 2^slowest symbols. All zeros is
// the initial state, with the probability 1/2.
typedef struct {
    int16_t bias; // The probability, less HALF.
    uint16_t seen;
} Adaptive;

INLINE uint32_t probability_of(const Adaptive *model) { return (uint32_t)(HALF + model->bias); }

INLINE void adapt_to(Adaptive *model, int slowest, bool bit) {
    int shift = bit_length(model->seen + 2U);
    model->seen = (uint16_t)(model->seen + (shift < slowest));
    // Each move is at most half way to ±(HALF - 1), rounded away from the old value, so the probability stays valid.
    int room = HALF - 1 - (bit ? model->bias : -model->bias), move = (room + (1 << shift) - 1) >> shift;
    model->bias = (int16_t)(model->bias + (bit ? move : -move));
}

INLINE bool code_adaptive(Coder *coder, Direction direction, Adaptive *model, int slowest, bool bit) {
    bit = code_bit(coder, direction, probability_of(model), bit);
    adapt_to(model, slowest, bit);
    return bit;
}

#endif
