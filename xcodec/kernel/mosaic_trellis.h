// The levels of least cost for one square: squared error plus the price of the level model's own bits.
#ifndef XCODEC_MOSAIC_TRELLIS_H
#define XCODEC_MOSAIC_TRELLIS_H

#include "mosaic_model.h"

// `Prices` in mosaic/search/trellis.py, which says what each means.
typedef struct {
    float scale, bit, least, beam, of_logit[2 * LARGEST_LOGIT + 1];
} Prices;

enum { SURVIVORS = 8 };

// The inverse of ZIGZAG.
static const int32_t POSITIONS[64] = {0,  1,  5,  6,  14, 15, 27, 28, 2,  4,  7,  13, 16, 26, 29, 42,
                                      3,  8,  12, 17, 25, 30, 41, 43, 9,  11, 18, 24, 31, 40, 44, 53,
                                      10, 19, 23, 32, 39, 45, 52, 54, 20, 22, 33, 38, 46, 51, 55, 60,
                                      21, 34, 37, 47, 50, 56, 59, 61, 35, 36, 48, 49, 57, 58, 62, 63};

typedef struct {
    int32_t level, index;
    int from;
} Choice;

INLINE float price_of(const Prices *prices, int logit, bool bit) {
    return prices->of_logit[bit ? logit : 2 * LARGEST_LOGIT - logit];
}

// The survivors are the best path into each state. Plain levels have one state: more gained nothing.
// `levels` starts as zeros. Returns the cost.
INLINE float choose_levels(int16_t *levels, const float *coefficients, Context context, const Path *start,
                           const Model *model, const Prices *prices, bool trellis_coded) {
    const int units = units_for(trellis_coded), states = trellis_coded ? SURVIVORS : 1;
    float wanted[64], tail[65], costs[SURVIVORS] = {0}, best = __builtin_inff();
    int last = 0, end = 0;
    for (int place = 0; place < 64; place++)
        last = MAX(last, POSITIONS[place] & -(__builtin_fabsf(coefficients[place]) * prices->scale > prices->least));
    Row beyond = {0};
    for (int i = 0; i < 8; i++) {
        Row row = ((const Row *)coefficients)[i] * prices->scale;
        beyond += (Row)((IntRow)(row * row) & ((last - ((const IntRow *)POSITIONS)[i]) >> 31));
    }
    tail[last + 1] = sum_of(&beyond);
    for (int k = last; k >= 0; k--) {
        wanted[k] = CLAMP(coefficients[ZIGZAG[k]] * prices->scale, -INT16_MAX + 4, INT16_MAX - 4);
        wanted[k] -= (float)(k ? 0 : context.guess);
        tail[k] = tail[k + 1] + wanted[k] * wanted[k];
    }
    Path paths[2][SURVIVORS];
    Choice choices[64][SURVIVORS], ending = {0};
    unsigned alive = 1;
    paths[0][0] = *start;
    for (int k = 0; k <= last && alive; k++) {
        Path *now = paths[k & trellis_coded], *then = paths[~k & trellis_coded]; // A single path moves in place.
        float size = __builtin_fabsf(wanted[k]), next[SURVIVORS], least = best;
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
            int32_t low = (int32_t)(trellis_coded && k ? (size + (float)(path->state & 1)) / 2 : size);
            int32_t high = low + (size > 0.6F * prices->least);
            float so_far = price_of(prices, nonzero, true);
            if (high)
                so_far += price_of(prices, logit(model, active, output + NEGATIVE, units), sign < 0);
            for (int32_t index = low > 1 ? low : 0; index <= high; index++) {
                int32_t level = level_size(path, k, index, trellis_coded);
                float cost = costs[from] + (size - (float)level) * (size - (float)level);
                while (index) {
                    int larger = logit(model, active, output + MIN(LARGER + class, DECISIONS - 1), units);
                    if (index < least_of(class + 1)) {
                        cost += so_far + price_of(prices, larger, false) + prices->bit * (float)plain_bits(class);
                        break;
                    }
                    so_far += price_of(prices, larger, true);
                    class ++;
                }
                cost += index ? 0 : price_of(prices, nonzero, false);
                Choice choice = {sign * level, index, from};
                if (index || !k) {
                    int ends = logit(model, active, output + (index > !!k ? LAST_AFTER_MORE : LAST_AFTER_ONE), units);
                    float whole = cost + tail[k + 1] + (k < 63 ? price_of(prices, ends, true) : 0);
                    if (whole < best)
                        best = whole, end = k, ending = choice;
                    cost += price_of(prices, ends, false);
                }
                int state = trellis_coded ? NEXT_STATE[path->state][index & 1] : 0;
                if (cost < next[state])
                    next[state] = cost, choices[k][state] = choice;
                least = MIN(least, cost);
            }
        }
        for (int state = 0; state < states; state++) {
            if (next[state] < best && next[state] <= least + prices->beam) {
                Choice choice = choices[k][state];
                alive |= 1U << state;
                costs[state] = next[state];
                if (trellis_coded)
                    then[state] = now[choice.from];
                advance(&then[state], &context, k, choice.level, choice.index, trellis_coded);
            }
        }
    }
    for (; end > 0; ending = choices[--end][ending.from])
        levels[ZIGZAG[end]] = (int16_t)ending.level;
    levels[0] = (int16_t)(ending.level + context.guess);
    return best;
}

#endif
