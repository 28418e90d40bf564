// Viterbi's search for the levels with the least squared error plus price of their bits.
#include "stack_states.h"

// Moduli are in 64ths of a step, so costs are in 4096ths of a squared step. Sizes from PRICED - 1 on cost alike.
enum { ONE = 64, PRICED = 16, LARGEST = (1 << 30) - 256 };
// A run whose moduli and classes are all below these is taken as zeros without a search.
enum { FAINT = 80, FAINT_CLASS = 4 };

// The state before, by state and by the parity of the size between them.
static const uint8_t LAST_STATE[STATES][2] = {{0, 4}, {2, 6}, {4, 0}, {6, 2}, {5, 3}, {1, 7}, {3, 5}, {7, 1}};

// A large modulus is searched without a multiple of 4 steps, which changes neither its parity nor its price.
INLINE int32_t modulus(float coefficient, float scale, int32_t *omitted) {
    float steps = MIN(ABS(coefficient) * scale, (float)LARGEST);
    *omitted = MAX((int32_t)steps - 4 * PRICED, 0) & ~3;
    return (int32_t)((steps - (float)*omitted) * ONE);
}

// The best size of one parity, and its cost. An error is under 4 steps and a price under 2^20, so a cost is under 2^21.
INLINE int32_t best_size(int32_t target, int odd, int parity, const int32_t *prices, int32_t *cost) {
    int32_t low = (target + odd * ONE) / (2 * ONE), up = (low ^ parity) & 1, size = low + up;
    int32_t error = target - MAX(2 * size - odd, 0) * ONE;
    *cost = error * error + prices[odd * PRICED + MIN(low, PRICED - 2) + up];
    if (parity)
        return size;
    int32_t near = MIN(target, 4 * ONE), as_zero = near * near + prices[odd * PRICED];
    bool dropped = (low == 1) & (as_zero < *cost);
    *cost = dropped ? as_zero : *cost;
    return dropped ? 0 : size;
}

// Any state is three moves from any other, so the costs stay within 2^23 of state 0's, which is taken off each run.
INLINE void advance(int32_t *costs, const int32_t *targets, const uint8_t *classes, int count, const int32_t *prices,
                    uint8_t *trail) {
    for (int i = 0; i < count; i++) {
        int32_t moves[2][2], next[STATES];
        for (int kind = 0; kind < 4; kind++)
            best_size(targets[i], kind >> 1, kind & 1, prices + classes[i] * 2 * PRICED, &moves[kind >> 1][kind & 1]);
        unsigned parities = 0;
        for (int state = 0; state < STATES; state++) {
            int by_even = LAST_STATE[state][0], by_odd = LAST_STATE[state][1];
            int32_t even = costs[by_even] + moves[by_even & 1][0], odd = costs[by_odd] + moves[by_odd & 1][1];
            next[state] = MIN(even, odd);
            parities |= (unsigned)(odd < even) << state;
        }
        memcpy(costs, next, sizeof next);
        trail[i] = (uint8_t)parities;
    }
    for (int state = STATES - 1; state >= 0; state--)
        costs[state] -= costs[0];
}

// Writes each coefficient's level, in steps. `prices` and `counts` are by class, the state's parity and size, and
// `counts` is added to. `trail` is scratch for a byte a coefficient and a byte a run.
EXPORT int64_t quantise_stack(const float *coefficients, const uint8_t *classes, int64_t count, double step,
                              const int32_t *prices, uint8_t *trail, int32_t *levels, int64_t *counts) {
    float scale = (float)(1 / step);
    uint8_t *searched = trail + count;
    int32_t costs[STATES] = {0};
    for (int state = 1; state < STATES; state++)
        costs[state] = 1 << 28;
    for (int64_t start = 0; start < count; start += RUN) {
        int length = (int)MIN(RUN, count - start), loud = length < RUN;
        int32_t targets[RUN], omitted = 0;
        for (int i = 0; i < length; i++) {
            targets[i] = modulus(coefficients[start + i], scale, &omitted);
            loud |= (targets[i] >= FAINT) | (classes[start + i] >= FAINT_CLASS);
        }
        searched[start / RUN] = (uint8_t)loud;
        if (loud)
            advance(costs, targets, classes + start, length, prices, trail + start);
    }
    int state = 0;
    for (int other = 1; other < STATES; other++)
        state = costs[other] < costs[state] ? other : state;
    for (int64_t start = (count - 1) / RUN * RUN; start >= 0; start -= RUN) {
        if (!searched[start / RUN]) {
            memset(levels + start, 0, RUN * sizeof *levels);
            continue;
        }
        for (int64_t i = MIN(start + RUN, count) - 1; i >= start; i--) {
            int parity = trail[i] >> state & 1;
            state = LAST_STATE[state][parity];
            int32_t odd = state & 1, omitted = 0, target = modulus(coefficients[i], scale, &omitted), cost = 0;
            const int32_t *own = prices + classes[i] * 2 * PRICED;
            int32_t sizes[2] = {best_size(target, odd, 0, own, &cost), best_size(target, odd, 1, own, &cost)};
            int32_t size = sizes[parity], steps = MAX(2 * size - odd, 0) + omitted;
            levels[i] = coefficients[i] < 0 ? -steps : steps;
            counts[(classes[i] * 2 + odd) * PRICED + MIN(size, PRICED - 1)]++;
        }
    }
    return 0;
}
