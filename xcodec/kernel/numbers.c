// Frozen: released files depend on what this file computes.
// Lists of small whole numbers. Each has a kind, and its context is the last number of the same kind.
#include "range_coder.h"

// A number that differs from the last is coded in unary up to UNARY, and beyond that in exp-Golomb of fewer than
// LONGEST bits. The flag for a repeat has a context for each last number below RECENT.
enum { KINDS = 8, UNARY = 12, RECENT = 10, LONGEST = 30, SLOWEST = 7 };

// `state` holds the coder from one list to the next: its position, low and range, or zeros at the start.
// A count below 0 ends the stream, with the result of `finish_coder`.
INLINE int64_t code_numbers(uint8_t *bytes, int64_t length, Direction direction, int64_t *state, int32_t *numbers,
                            const uint8_t *kinds, int64_t count) {
    Coder coder = {bytes, length, state[0], (uint64_t)state[1], (uint32_t)state[2]};
    coder = state[2] ? coder : start_coder(bytes, length, direction);
    if (count < 0)
        return finish_coder(&coder, direction);
    Adaptive small[KINDS][2][UNARY] = {{{{0}}}}, same[KINDS][RECENT][2] = {{{{0}}}}, large[KINDS][LONGEST] = {{{0}}};
    uint32_t last[KINDS] = {0};
    bool repeated[KINDS] = {0};
    for (int64_t n = 0; n < count; n++) {
        int kind = kinds[n] % KINDS;
        uint32_t given = direction == ENCODE ? (uint32_t)numbers[n] : 0, value = last[kind], rank = 0;
        repeated[kind] = code_adaptive(&coder, direction, &same[kind][MIN(value, RECENT - 1U)][repeated[kind]], SLOWEST,
                                       given == value);
        if (!repeated[kind]) {
            given -= given > value; // The last number is ruled out, so those above it move down.
            while (rank < UNARY &&
                   code_adaptive(&coder, direction, &small[kind][value > 0][rank], SLOWEST, given > rank))
                rank++;
            if (rank == UNARY) {
                int bits = 0;
                while (bits < LONGEST - 1 && code_adaptive(&coder, direction, &large[kind][bits], SLOWEST,
                                                           bit_length(given - UNARY + 1) > bits + 1))
                    bits++;
                rank += (1U << bits) - 1 + code_bypass(&coder, direction, bits, given - UNARY + 1);
            }
            last[kind] = rank + (rank >= value);
        }
        if (direction == DECODE)
            numbers[n] = (int32_t)last[kind];
    }
    state[0] = coder.position, state[1] = (int64_t)coder.low, state[2] = coder.range;
    return 0;
}

EXPORT int64_t encode_numbers(uint8_t *bytes, int64_t length, int64_t *state, int32_t *numbers, const uint8_t *kinds,
                              int64_t count) {
    return code_numbers(bytes, length, ENCODE, state, numbers, kinds, count);
}

EXPORT int64_t decode_numbers(uint8_t *bytes, int64_t length, int64_t *state, int32_t *numbers, const uint8_t *kinds,
                              int64_t count) {
    return code_numbers(bytes, length, DECODE, state, numbers, kinds, count);
}
