// Viterbi's search for the levels with the least squared error plus price of their bits.
#include "stack_states.h"

// Moduli are in 64ths of a step, so costs are in 4096ths of a squared step. A modulus is searched as one below SPAN
// steps, by leaving out a multiple of 4 steps, which keeps its parity. So sizes below PRICED have a price.
enum { ONE = 64, SPAN = 16, PRICED = 10, LARGEST_BITS = 0x4E7FFFFC }; // The float 2^30 - 256.
// A run whose moduli and classes are all below these is taken as zeros without a search.
enum { FAINT = 80, FAINT_CLASS = 4 };
// A price is below 2^20 and so is a squared error. Any state is three moves from any other, and state 0's cost is taken
// off after each run, so no cost is 2^26 from 0, or from NEVER.
enum { NEVER = 1 << 28 };

// The state before, by state and by the parity of the size between them.
static const uint8_t LAST_STATE[STATES][2] = {{0, 4}, {2, 6}, {4, 0}, {6, 2}, {5, 3}, {1, 7}, {3, 5}, {7, 1}};

// A move is twice the parity of the state that it leaves, plus the parity of its size.
typedef int32_t ByMove __attribute__((vector_size(4 * sizeof(int32_t))));
typedef int32_t ByState __attribute__((vector_size(STATES * sizeof(int32_t))));
#define BEFORE(v, parity, at)                                                                                          \
    {(v)[at(0, parity)], (v)[at(1, parity)], (v)[at(2, parity)], (v)[at(3, parity)],                                   \
     (v)[at(4, parity)], (v)[at(5, parity)], (v)[at(6, parity)], (v)[at(7, parity)]}
#define STATE_AT(state, parity) LAST_STATE[state][parity]
#define MOVE_AT(state, parity) (2 * (LAST_STATE[state][parity] & 1) + (parity))

// For a modulus of so many whole steps: each move's nearest size, what that stands for, and its price by class.
typedef struct {
    ByMove sizes[SPAN], values[SPAN], prices[CLASSES][SPAN], zeros[CLASSES];
} Moves;

// What the search of one run chose, with a bit for each coefficient and the last one lowest.
typedef struct {
    uint16_t parities[STATES], dropped[4];
    uint16_t searched;
} Trail;

static void find_moves(const int32_t *prices, Moves *moves) {
    for (int move = 0; move < 4; move++)
        for (int steps = 0, odd = move / 2; steps < SPAN; steps++) {
            int low = (steps + odd) / 2, size = low + ((low ^ move) & 1);
            moves->sizes[steps][move] = size;
            moves->values[steps][move] = MAX(2 * size - odd, 0) * ONE;
            for (int class = 0; class < CLASSES; class++) {
                moves->prices[class][steps][move] = prices[(2 * class + odd) * PRICED + size];
                moves->zeros[class][move] = move & 1 ? NEVER : prices[(2 * class + odd) * PRICED];
            }
        }
}

INLINE void find_moduli(const float *coefficients, int count, float scale, int32_t *targets, int32_t *omitted) {
    for (int i = 0; i < count; i++) {
        // The modulus is limited through its bits, since a comparison of floats keeps the loop from being vectorised.
        union {
            float size;
            int32_t bits;
        } limited = {coefficients[i] * scale};
        limited.bits = MIN(limited.bits & INT32_MAX, LARGEST_BITS);
        float steps = limited.size;
        int32_t whole = (int32_t)steps, fraction = (int32_t)((steps - (float)whole) * ONE);
        omitted[i] = MAX(whole - (SPAN - 4), 0) & ~3;
        targets[i] = (whole - omitted[i]) * ONE + fraction;
    }
}

INLINE void advance(ByState *last, const Moves *moves, const int32_t *targets, const uint8_t *classes, int count,
                    Trail *trail) {
    ByState costs = *last, parities = {0};
    ByMove dropped = {0};
    for (int i = 0; i < count; i++) {
        uint32_t steps = (uint32_t)targets[i] / ONE;
        ByMove errors = targets[i] - moves->values[steps], near = errors * errors + moves->prices[classes[i]][steps];
        ByMove zero = targets[i] * targets[i] + moves->zeros[classes[i]], drop = zero < near;
        ByMove best = (zero & drop) | (near & ~drop);
        ByState even = (ByState)BEFORE(costs, 0, STATE_AT) + (ByState)BEFORE(best, 0, MOVE_AT);
        ByState odd = (ByState)BEFORE(costs, 1, STATE_AT) + (ByState)BEFORE(best, 1, MOVE_AT), wins = odd < even;
        costs = (odd & wins) | (even & ~wins);
        parities = 2 * parities - wins;
        dropped = 2 * dropped - drop;
    }
    *last = costs - costs[0];
    for (int state = 0; state < STATES; state++)
        trail->parities[state] = (uint16_t)parities[state];
    for (int move = 0; move < 4; move++)
        trail->dropped[move] = (uint16_t)dropped[move];
}

// Writes each coefficient's level, in steps. `prices` and `counts` are by class, the state's parity and size, and
// `counts` is added to, if there are any. `trails` is scratch for each run.
EXPORT int64_t quantise_stack(const float *coefficients, const uint8_t *classes, int64_t count, double step,
                              const int32_t *prices, Trail *trails, int32_t *levels, int64_t *counts) {
    float scale = (float)(1 / step);
    int32_t targets[RUN], omitted[RUN];
    ByState costs = {0, NEVER, NEVER, NEVER, NEVER, NEVER, NEVER, NEVER};
    Moves moves;
    find_moves(prices, &moves);
    for (int64_t start = 0; start < count; start += RUN) {
        int length = (int)MIN(RUN, count - start), loud = length < RUN;
        find_moduli(coefficients + start, length, scale, targets, omitted);
        for (int i = 0; i < length; i++)
            loud |= (targets[i] >= FAINT) | (classes[start + i] >= FAINT_CLASS);
        trails[start / RUN].searched = (uint16_t)loud;
        if (loud)
            advance(&costs, &moves, targets, classes + start, length, &trails[start / RUN]);
    }
    int state = 0;
    for (int other = 1; other < STATES; other++)
        state = costs[other] < costs[state] ? other : state;
    for (int64_t start = (count - 1) / RUN * RUN; start >= 0; start -= RUN) {
        const Trail *trail = &trails[start / RUN];
        if (!trail->searched) {
            memset(levels + start, 0, RUN * sizeof *levels);
            continue;
        }
        int length = (int)MIN(RUN, count - start);
        find_moduli(coefficients + start, length, scale, targets, omitted);
        for (int i = length - 1, bit = 0; i >= 0; i--, bit++) {
            int parity = trail->parities[state] >> bit & 1;
            state = LAST_STATE[state][parity];
            int move = 2 * (state & 1) + parity, kept = (trail->dropped[move] >> bit & 1) - 1;
            uint32_t steps = (uint32_t)targets[i] / ONE;
            omitted[i] += (int32_t)((uint32_t)moves.values[steps][move] / ONE) & kept;
            if (counts)
                counts[(2 * classes[start + i] + move / 2) * PRICED + (moves.sizes[steps][move] & kept)]++;
        }
        for (int i = 0; i < length; i++)
            levels[start + i] = omitted[i] * (1 - 2 * (coefficients[start + i] < 0));
    }
    return 0;
}
