// A binary range coder. One function serves both directions, so a model is written once and cannot disagree with
// itself.
#ifndef XCODEC_RANGE_CODER_H
#define XCODEC_RANGE_CODER_H

#include "kernel.h"

// A chance is the probability of a 1, in these units. It lies from 1 to CERTAIN - 1.
enum { CHANCE_BITS = 16, CERTAIN = 1 << CHANCE_BITS, EVEN = CERTAIN / 2 };

typedef enum { ENCODE, DECODE } Direction;

typedef struct {
    uint8_t *bytes; // Never written when decoding.
    int64_t length;
    int64_t position; // It runs on past `length`, where nothing is written and zeros are read.
    uint64_t low;     // Encoding: the interval's start, below 2^33. Decoding: the stream's offset into the interval.
    uint32_t range;   // At least 2^24 between decisions, so each outcome keeps a part of at least 2^8.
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

// Returns the decision: `bit` itself when encoding. Decoding ignores `bit`.
INLINE bool code_bit(Coder *coder, Direction direction, uint32_t chance, bool bit) {
    uint32_t split = (coder->range >> CHANCE_BITS) * chance;
    if (direction == DECODE) {
        bit = coder->low < split;
        coder->low -= bit ? 0 : split;
    } else {
        coder->low += bit ? 0 : split;
    }
    coder->range = bit ? split : coder->range - split;
    for (; coder->range < 1U << 24; coder->range <<= 8) {
        if (direction == DECODE)
            coder->low = (uint32_t)(coder->low << 8 | next_byte(coder));
        else
            put_byte(coder);
    }
    return bit;
}

// The low `count` bits of `value`, highest first, at even chances.
INLINE uint32_t code_plain(Coder *coder, Direction direction, int count, uint32_t value) {
    uint32_t result = 0;
    while (count-- > 0)
        result = result << 1 | code_bit(coder, direction, EVEN, value >> count & 1);
    return result;
}

// Encoding: the stream's length, or -1 if it did not fit. Decoding: 0, or -1 if the stream has bytes too many.
INLINE int64_t finish_coder(Coder *coder, Direction direction) {
    if (direction == DECODE)
        return coder->length > coder->position - 3 ? -1 : 0;
    // The interval holds a multiple of 2^24, which takes one more byte. Zeros at the end need not be stored.
    coder->low += (1U << 24) - 1;
    put_byte(coder);
    if (coder->position > coder->length)
        return -1;
    while (coder->position > 0 && coder->bytes[coder->position - 1] == 0)
        coder->position--;
    return coder->position;
}

// A chance that learns: quickly at first, then over about 2^slowest decisions. All zeros is the state that knows
// nothing.
typedef struct {
    int16_t lean; // The chance, less EVEN.
    uint16_t seen;
} Adaptive;

INLINE bool code_adaptive(Coder *coder, Direction direction, Adaptive *model, int slowest, bool bit) {
    bit = code_bit(coder, direction, (uint32_t)(EVEN + model->lean), bit);
    int shift = bit_length(model->seen + 2U);
    model->seen = (uint16_t)(model->seen + (shift < slowest));
    // Each move is at most half way to ±(EVEN - 1), rounded away from the old value, so the chance stays in its range.
    int room = EVEN - 1 - (bit ? model->lean : -model->lean), move = (room + (1 << shift) - 1) >> shift;
    model->lean = (int16_t)(model->lean + (bit ? move : -move));
    return bit;
}

#endif
