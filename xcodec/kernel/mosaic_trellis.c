// Rate-distortion optimised quantisation: for each DCT block, the levels that minimise the squared error plus lambda
// times the bits that the context model would spend.
#include "mosaic_scan.h"

// `Tuning` in mosaic/search/trellis.py, which says what each means.
typedef struct {
    float scale, lambda, threshold, beam, of_logit[2 * LARGEST_LOGIT + 1];
} Tuning;

struct Task {
    const int16_t *levels; // The chunk's first, which matches the first of `coefficients`.
    const float *coefficients;
    const Tuning *tuning;
    float *costs;
};

// A coefficient below this share of the search's threshold is never rounded up.
static const float ROUND_UP_SHARE = 0.6F;

// The inverse of ZIGZAG.
static const int32_t POSITIONS[64] = {0,  1,  5,  6,  14, 15, 27, 28, 2,  4,  7,  13, 16, 26, 29, 42,
                                      3,  8,  12, 17, 25, 30, 41, 43, 9,  11, 18, 24, 31, 40, 44, 53,
                                      10, 19, 23, 32, 39, 45, 52, 54, 20, 22, 33, 38, 46, 51, 55, 60,
                                      21, 34, 37, 47, 50, 56, 59, 61, 35, 36, 48, 49, 57, 58, 62, 63};

typedef struct {
    int32_t level, index;
    int from;
} Branch;

INLINE float rate_cost(const Tuning *tuning, int logit, bool bit) {
    return tuning->of_logit[bit ? logit : 2 * LARGEST_LOGIT - logit];
}

// A Viterbi search that keeps one survivor path for each state. Without trellis coding there is one state, since more
// paths gained nothing. `levels` starts as zeros. Returns the cost.
INLINE float choose_levels(int16_t *levels, const float *coefficients, Context context, const Path *start,
                           const Model *model, const Tuning *tuning, bool trellis_coded) {
    const int units = units_for(trellis_coded), states = trellis_coded ? STATES : 1;
    float wanted[64], tail[65], costs[STATES] = {0}, best = __builtin_inff();
    int last = 0, end = 0;
    for (int place = 0; place < 64; place++)
        last =
            MAX(last, POSITIONS[place] & -(__builtin_fabsf(coefficients[place]) * tuning->scale > tuning->threshold));
    Row beyond = {0};
    for (int i = 0; i < 8; i++) {
        Row row = ((const Row *)coefficients)[i] * tuning->scale;
        beyond += (Row)((IntRow)(row * row) & ((last - ((const IntRow *)POSITIONS)[i]) >> 31));
    }
    tail[last + 1] = sum_of(&beyond);
    for (int k = last; k >= 0; k--) {
        wanted[k] = CLAMP(coefficients[ZIGZAG[k]] * tuning->scale, -INT16_MAX + 4, INT16_MAX - 4);
        wanted[k] -= (float)(k ? 0 : context.dc_prediction);
        tail[k] = tail[k + 1] + wanted[k] * wanted[k];
    }
    Path paths[2][STATES];
    Branch branches[64][STATES], ending = {0};
    unsigned alive = 1;
    paths[0][0] = *start;
    for (int k = 0; k <= last && alive; k++) {
        Path *now = paths[k & trellis_coded], *then = paths[~k & trellis_coded]; // A single path moves in place.
        float magnitude = __builtin_fabsf(wanted[k]), next[STATES], least = best;
        int sign = wanted[k] < 0 ? -1 : 1;
        for (int state = 0; state < states; state++)
            next[state] = __builtin_inff();
        start_position(&context, model, k, units);
        for (; alive; alive &= alive - 1) {
            int from = __builtin_ctz(alive), class = 0;
            const Path *path = &now[from];
            int16_t active[MOST_UNITS];
            int output = activate(active, &context, path, model, k, units),
                nonzero = logit(model, active, output, units);
            int32_t low = (int32_t)(trellis_coded && k ? (magnitude + (float)(path->state & 1)) / 2 : magnitude);
            int32_t high = low + (magnitude > ROUND_UP_SHARE * tuning->threshold);
            float so_far = rate_cost(tuning, nonzero, true);
            if (high)
                so_far += rate_cost(tuning, logit(model, active, output + NEGATIVE, units), sign < 0);
            for (int32_t index = low > 1 ? low : 0; index <= high; index++) {
                int32_t level = level_of(path, k, index, trellis_coded);
                float cost = costs[from] + (magnitude - (float)level) * (magnitude - (float)level);
                while (index) {
                    int larger = logit(model, active, output + MIN(LARGER + class, SYMBOLS - 1), units);
                    if (index < least_of(class + 1)) {
                        cost += so_far + rate_cost(tuning, larger, false) + tuning->lambda * (float)bypass_bits(class);
                        break;
                    }
                    so_far += rate_cost(tuning, larger, true);
                    class++;
                }
                cost += index ? 0 : rate_cost(tuning, nonzero, false);
                Branch branch = {sign * level, index, from};
                if (index || !k) {
                    int ends = logit(model, active, output + (index > !!k ? LAST_AFTER_MORE : LAST_AFTER_ONE), units);
                    float whole = cost + tail[k + 1] + (k < 63 ? rate_cost(tuning, ends, true) : 0);
                    if (whole < best)
                        best = whole, end = k, ending = branch;
                    cost += rate_cost(tuning, ends, false);
                }
                int state = trellis_coded ? NEXT_STATE[path->state][index & 1] : 0;
                if (cost < next[state])
                    next[state] = cost, branches[k][state] = branch;
                least = MIN(least, cost);
            }
        }
        for (int state = 0; state < states; state++) {
            if (next[state] < best && next[state] <= least + tuning->beam) {
                Branch branch = branches[k][state];
                alive |= 1U << state;
                costs[state] = next[state];
                if (trellis_coded)
                    then[state] = now[branch.from];
                advance(&then[state], &context, k, branch.level, branch.index, trellis_coded);
            }
        }
    }
    for (; end > 0; ending = branches[--end][ending.from])
        levels[ZIGZAG[end]] = (int16_t)ending.level;
    levels[0] = (int16_t)(ending.level + context.dc_prediction);
    return best;
}

INLINE bool visit_dct_block(Task *task, int64_t tile, int16_t *levels, Context *context, Path *path, Model *model,
                            bool trellis_coded) {
    const float *coefficients = task->coefficients + (levels - task->levels);
    task->costs[tile] += choose_levels(levels, coefficients, *context, path, model, task->tuning, trellis_coded);
    return true;
}

// Fills in `levels`, and adds each tile's cost to `costs`.
EXPORT int64_t quantise_mosaic(CHUNK_PARAMETERS, const float *coefficients, const Tuning *tuning, float *costs) {
    return scan_chunk(&CHUNK, &(Task){levels, coefficients, tuning, costs}, trellis_coded) ? 0 : -1;
}
