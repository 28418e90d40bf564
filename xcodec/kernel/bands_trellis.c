// Trellis-coded quantisation: a Viterbi search for the levels with the least squared error plus lambda times their
// bits.
#include "grid.h"

// Moduli are in units of 1 / ONE steps, so costs are in 4096ths of a squared step. A large modulus is reduced to below
// SPAN steps by leaving out a multiple of 4 steps, which keeps the parity of its index. So only indices below RATED
// need a rate.
enum { ONE = 64, SPAN = 16, RATED = 10 };
// The bits of the float 2^30 - 256. Limiting a modulus to it keeps its level within LARGEST.
enum { LARGEST_BITS = 0x4E7FFFFC };
// A run whose moduli and classes are all below these is taken as zeros without a search.
enum { FAINT = 80, FAINT_CLASS = 4 };
// The cost of an unreachable state. A rate and a squared error are each below 2^20. Any state is three branches from
// any other, and state 0's cost is subtracted after each run, so every cost stays within 2^26 of 0 or of NEVER.
enum { NEVER = 1 << 28 };

// The state before, by state and by the parity of the index between them.
static const uint8_t LAST_STATE[STATES][2] = {{0, 4}, {2, 6}, {4, 0}, {6, 2}, {5, 3}, {1, 7}, {3, 5}, {7, 1}};

// A branch is twice the parity of the state that it leaves, plus the parity of its index.
typedef int32_t ByBranch __attribute__((vector_size(4 * sizeof(int32_t))));
typedef int32_t ByState __attribute__((vector_size(STATES * sizeof(int32_t))));
#define BEFORE(v, parity, at)                                                                                          \
    {(v)[at(0, parity)], (v)[at(1, parity)], (v)[at(2, parity)], (v)[at(3, parity)],                                   \
     (v)[at(4, parity)], (v)[at(5, parity)], (v)[at(6, parity)], (v)[at(7, parity)]}
#define STATE_AT(state, parity) LAST_STATE[state][parity]
#define BRANCH_AT(state, parity) (2 * (LAST_STATE[state][parity] & 1) + (parity))

// By the whole steps in a modulus: each branch's nearest index, the level that it stands for, and its rate by class.
// `zeros` has the rate of index 0.
typedef struct {
    ByBranch indices[SPAN], values[SPAN], rates[CLASSES][SPAN], zeros[CLASSES];
} Branches;

// The survivor paths through one run, with a bit for each coefficient and the last one lowest: the parity that led into
// each state, and whether each branch chose 0 over its nearest index.
typedef struct {
    uint16_t parities[STATES], dropped[4];
    uint16_t searched;
} Survivors;

static void find_branches(const int32_t *rates, Branches *branches) {
    for (int branch = 0; branch < 4; branch++)
        for (int steps = 0, odd = branch / 2; steps < SPAN; steps++) {
            int low = (steps + odd) / 2, index = low + ((low ^ branch) & 1);
            branches->indices[steps][branch] = index;
            branches->values[steps][branch] = MAX(2 * index - odd, 0) * ONE;
            for (int class = 0; class < CLASSES; class++) {
                branches->rates[class][steps][branch] = rates[(2 * class + odd) * RATED + index];
                branches->zeros[class][branch] = branch & 1 ? NEVER : rates[(2 * class + odd) * RATED];
            }
        }
}

INLINE void find_moduli(const float *coefficients, int count, float scale, int32_t *targets, int32_t *omitted) {
    for (int i = 0; i < count; i++) {
        // The modulus is limited through its bits, since a comparison of floats keeps the loop from being vectorised.
        union {
            float value;
            int32_t bits;
        } limited = {coefficients[i] * scale};
        limited.bits = MIN(limited.bits & INT32_MAX, LARGEST_BITS);
        float steps = limited.value;
        int32_t whole = (int32_t)steps, fraction = (int32_t)((steps - (float)whole) * ONE);
        omitted[i] = MAX(whole - (SPAN - 4), 0) & ~3;
        targets[i] = (whole - omitted[i]) * ONE + fraction;
    }
}

INLINE void advance(ByState *last, const Branches *branches, const int32_t *targets, const uint8_t *classes, int count,
                    Survivors *survivors) {
    ByState costs = *last, parities = {0};
    ByBranch dropped = {0};
    for (int i = 0; i < count; i++) {
        uint32_t steps = (uint32_t)targets[i] / ONE;
        ByBranch errors = targets[i] - branches->values[steps],
                 near = errors * errors + branches->rates[classes[i]][steps];
        ByBranch zero = targets[i] * targets[i] + branches->zeros[classes[i]], drop = zero < near;
        ByBranch best = (zero & drop) | (near & ~drop);
        ByState even = (ByState)BEFORE(costs, 0, STATE_AT) + (ByState)BEFORE(best, 0, BRANCH_AT);
        ByState odd = (ByState)BEFORE(costs, 1, STATE_AT) + (ByState)BEFORE(best, 1, BRANCH_AT), wins = odd < even;
        costs = (odd & wins) | (even & ~wins);
        parities = 2 * parities - wins;
        dropped = 2 * dropped - drop;
    }
    *last = costs - costs[0];
    for (int state = 0; state < STATES; state++)
        survivors->parities[state] = (uint16_t)parities[state];
    for (int branch = 0; branch < 4; branch++)
        survivors->dropped[branch] = (uint16_t)dropped[branch];
}

// Writes each coefficient's level, in steps. `rates` and `counts` are by class, the state's parity and index, and
// `counts` is added to, if there are any. `traceback` is scratch for each run.
EXPORT int64_t quantise_bands(const float *coefficients, const uint8_t *classes, int64_t count, double step,
                              const int32_t *rates, Survivors *traceback, int32_t *levels, int64_t *counts) {
    float scale = (float)(1 / step);
    int32_t targets[RUN], omitted[RUN];
    ByState costs = {0, NEVER, NEVER, NEVER, NEVER, NEVER, NEVER, NEVER};
    Branches branches;
    find_branches(rates, &branches);
    for (int64_t start = 0; start < count; start += RUN) {
        int length = (int)MIN(RUN, count - start), significant = length < RUN;
        find_moduli(coefficients + start, length, scale, targets, omitted);
        for (int i = 0; i < length; i++)
            significant |= (targets[i] >= FAINT) | (classes[start + i] >= FAINT_CLASS);
        traceback[start / RUN].searched = (uint16_t)significant;
        if (significant)
            advance(&costs, &branches, targets, classes + start, length, &traceback[start / RUN]);
    }
    int state = 0;
    for (int other = 1; other < STATES; other++)
        state = costs[other] < costs[state] ? other : state;
    for (int64_t start = (count - 1) / RUN * RUN; start >= 0; start -= RUN) {
        const Survivors *survivors = &traceback[start / RUN];
        if (!survivors->searched) {
            memset(levels + start, 0, RUN * sizeof *levels);
            continue;
        }
        int length = (int)MIN(RUN, count - start);
        find_moduli(coefficients + start, length, scale, targets, omitted);
        for (int i = length - 1, bit = 0; i >= 0; i--, bit++) {
            int parity = survivors->parities[state] >> bit & 1;
            state = LAST_STATE[state][parity];
            int branch = 2 * (state & 1) + parity, kept = (survivors->dropped[branch] >> bit & 1) - 1;
            uint32_t steps = (uint32_t)targets[i] / ONE;
            omitted[i] += (int32_t)((uint32_t)branches.values[steps][branch] / ONE) & kept;
            if (counts)
                counts[(2 * classes[start + i] + branch / 2) * RATED + (branches.indices[steps][branch] & kept)]++;
        }
        for (int i = 0; i < length; i++)
            levels[start + i] = omitted[i] * (1 - 2 * (coefficients[start + i] < 0));
    }
    return 0;
}
