// The level model: a small network that gives the chance of each decision at one position of a square.
#ifndef XCODEC_MOSAIC_MODEL_H
#define XCODEC_MOSAIC_MODEL_H

#include "mosaic_guide.h"

// Features of the square, of the position's neighbours in other squares, and of the levels coded before it.
enum { OF_SQUARE = 12, OF_POSITION = 11, OF_PATH = 20, FEATURES = OF_SQUARE + OF_POSITION + OF_PATH };
// A set of decisions: for the DC, for the AC, and for the AC in the trellis-coded quantiser's odd states.
enum { NONZERO, NEGATIVE, LAST_AFTER_ONE, LAST_AFTER_MORE, LARGER };
enum { DECISIONS = 16, OUTPUTS = 3 * DECISIONS };
enum { MOST_UNITS = 64, LARGEST_LOGIT = 11 * 64, LARGEST_CLASS = 31, ONE = 1 << 12 };

// `TABLES` in mosaic/format/levels.py.
typedef struct {
    int32_t soft[LARGEST_SIZE + 1];        // log2(1 + size) in units of 2^-12.
    int32_t chance[2 * LARGEST_LOGIT + 1]; // By logit, in 64ths.
} Tables;

// Features and first weights are in units of 2^-12, units in 2^-8, and output weights in 2^-20, within ±4.
typedef struct {
    const Tables *tables;
    const int16_t *first, *position_bias;
    int32_t output[OUTPUTS][MOST_UNITS], output_bias[OUTPUTS];
    int16_t short_output[OUTPUTS][MOST_UNITS]; // The same less 9 bits, ready for use.
} Model;

INLINE int units_for(bool trellis_coded) { return trellis_coded ? MOST_UNITS : MOST_UNITS / 2; }

INLINE void load_model(Model *model, const Tables *tables, const int16_t *weights, int units) {
    const int16_t *output = weights + (FEATURES + 64) * units;
    model->tables = tables;
    model->first = weights;
    model->position_bias = weights + FEATURES * units;
    for (int i = 0; i < OUTPUTS; i++) {
        for (int unit = 0; unit < units; unit++)
            model->output[i][unit] = (model->short_output[i][unit] = output[i * units + unit]) * 512;
        model->output_bias[i] = output[OUTPUTS * units + i] * 2048;
    }
}

// A test holds the weights to a bound under which these sums stay within 16 bits, whatever the features.
INLINE void accumulate(int16_t *restrict sums, const int16_t *restrict start, const int16_t *restrict weights,
                       const int16_t *restrict features, int count, int units) {
    for (int unit = 0; unit < units; unit++) {
        int16_t sum = start[unit];
#pragma GCC unroll 32
        for (int i = 0; i < count; i++)
            sum = (int16_t)(sum + (int16_t)((features[i] * weights[i * units + unit]) >> 16));
        sums[unit] = sum;
    }
}

// An index into the tables. The sum is below 64·2^12·2^13 = 2^31.
INLINE int logit(const Model *model, const int16_t *active, int output, int units) {
    int32_t sum = 0;
    for (int unit = 0; unit < units; unit++)
        sum += active[unit] * model->short_output[output][unit];
    sum = ((sum >> 1) + (model->output_bias[output] >> 1) + 2048) >> 12;
    return LARGEST_LOGIT + CLAMP(sum, -LARGEST_LOGIT, LARGEST_LOGIT);
}

// One step of gradient descent on the last layer. `miss` is the decision less its chance, in units of 2^-12.
INLINE void learn(Model *model, const int16_t *active, int output, int miss, int units) {
    int32_t *weights = model->output[output], limit = (1 << 22) - 512;
    for (int unit = 0; unit < units; unit++) {
        int32_t moved = weights[unit] + ((miss * active[unit] + 1024) >> 11);
        moved = MAX(moved, -limit);
        weights[unit] = MIN(moved, limit);
        model->short_output[output][unit] = (int16_t)(weights[unit] >> 9);
    }
    model->output_bias[output] = CLAMP(model->output_bias[output] + (miss >> 1), -(1 << 26), 1 << 26);
}

// A square's neighbours, and the part of the network's sums that holds for the whole square.
typedef struct {
    const Neighbour *near[3]; // Above, to the left, and at the corner.
    int32_t ahead[3];         // Their AC sizes from the present position on.
    int32_t guess;            // Of the DC.
    int16_t features[FEATURES], square_sums[MOST_UNITS], position_sums[MOST_UNITS];
} Context;

// What has been coded of a square.
typedef struct {
    Border top, left;           // What is missing for the neighbours to run on across these borders.
    uint8_t sizes[11 * 11 + 7]; // At most 255 levels, with a margin of 2 before each row and column and 1 after.
    int32_t count, run, total, unlike[2], state;
} Path;

INLINE int16_t soft(const Model *model, int32_t size) { return (int16_t)model->tables->soft[MIN(size, LARGEST_SIZE)]; }

INLINE int16_t signed_soft(const Model *model, int32_t value) {
    int16_t size = soft(model, ABS(value));
    return (int16_t)(value < 0 ? -size : size);
}

INLINE void close_gaps(Path *path, int u, int v, int32_t level) {
    path->top.value[v] -= 4 * level * VALUE[u];
    path->top.slope[v] -= 4 * level * SLOPE[u];
    path->left.value[u] -= 4 * level * VALUE[v];
    path->left.slope[u] -= 4 * level * SLOPE[v];
}

// `context->near` and the first 9 features are set. `known` tells whether there is anything above, and to the left.
INLINE void start_square(Context *context, Path *path, const Model *model, const bool known[2], int units) {
    static const int16_t zeros[MOST_UNITS];
    for (int i = 0; i < 3; i++) {
        context->ahead[i] = context->near[i]->total;
        context->features[OF_SQUARE - 3 + i] = soft(model, context->ahead[i]);
    }
    accumulate(context->square_sums, zeros, model->first, context->features, OF_SQUARE, units);
    *path = (Path){.top = context->near[0]->below, .left = context->near[1]->right};
    int32_t twice = (path->top.value[0] + path->left.value[0]) * (known[0] && known[1] ? 1 : 2), unit = 8 * VALUE[0];
    context->guess = CLAMP((twice + (twice < 0 ? -unit : unit) / 2) / unit, -INT16_MAX, INT16_MAX);
    close_gaps(path, 0, 0, context->guess);
    path->top.value[0] *= known[0];
    path->left.value[0] *= known[1];
}

INLINE void start_position(Context *context, const Model *model, int position, int units) {
    int place = ZIGZAG[position];
    int16_t *features = context->features + OF_SQUARE, start[MOST_UNITS];
    for (int i = 0; i < 3; i++) {
        int size = ABS(context->near[i]->quarters[place]);
        features[3 * i] = soft(model, size);
        features[3 * i + 1] = soft(model, context->near[i]->around[place]);
        features[3 * i + 2] = soft(model, context->ahead[i]);
        context->ahead[i] -= position ? size : 0;
    }
    for (int i = 0; i < 2; i++)
        features[9 + i] = (int16_t)(context->near[i]->quarters[place] < 0 ? -features[3 * i] : features[3 * i]);
    for (int unit = 0; unit < units; unit++)
        start[unit] = (int16_t)(context->square_sums[unit] + model->position_bias[position * units + unit]);
    accumulate(context->position_sums, start, model->first + OF_SQUARE * units, features, OF_POSITION, units);
}

// The hidden units for a path at the present position. Returns the first of its outputs.
INLINE int activate(int16_t *active, Context *context, const Path *path, const Model *model, int position, int units) {
    static const int behind[7] = {11, 1, 12, 22, 2, 10, -10};
    int u = ZIGZAG[position] >> 3, v = ZIGZAG[position] & 7;
    int16_t *features = context->features + OF_SQUARE + OF_POSITION;
    for (int i = 0; i < 7; i++)
        features[i] = soft(model, 4 * path->sizes[(u + 2) * 11 + v + 2 - behind[i]]);
    const int32_t sums[5] = {4 * path->count, 4 * path->run, path->total, path->unlike[0], path->unlike[1]};
    for (int i = 0; i < 5; i++)
        features[7 + i] = soft(model, sums[i]);
    const int32_t gaps[4] = {path->top.value[v], path->left.value[u], path->top.slope[v], path->left.slope[u]};
    for (int i = 0; i < 4; i++) {
        features[12 + i] = signed_soft(model, (gaps[i] + 64) >> 7);
        features[16 + i] = (int16_t)ABS(features[12 + i]);
    }
    accumulate(active, context->position_sums, model->first + (OF_SQUARE + OF_POSITION) * units, features, OF_PATH,
               units);
    for (int unit = 0; unit < units; unit++)
        active[unit] = (int16_t)CLAMP(active[unit], 0, 4095);
    return DECISIONS * (position == 0 ? 0 : 1 + (path->state & 1));
}

// The level's size for an index of that size. For the DC it is the difference from the guess.
INLINE int32_t level_size(const Path *path, int position, int32_t index, bool trellis_coded) {
    return trellis_coded && position && index ? 2 * index - (path->state & 1) : index;
}

INLINE void advance(Path *path, const Context *context, int position, int32_t level, int32_t index,
                    bool trellis_coded) {
    int place = ZIGZAG[position], size = MIN(ABS(level), 255);
    if (level) {
        close_gaps(path, place >> 3, place & 7, level);
        path->sizes[((place >> 3) + 2) * 11 + (place & 7) + 2] = (uint8_t)size;
    }
    for (int i = 0; i < 2; i++)
        path->unlike[i] += ABS(4 * level - context->near[i]->quarters[place]);
    if (position) {
        path->count += level != 0;
        path->total += 4 * size;
        path->run = level ? 0 : path->run + 1;
    }
    path->state = trellis_coded ? NEXT_STATE[path->state][index & 1] : 0;
}

// Sizes from 1 fall into classes: 1, 2, 3, 4, 5-6, 7-8, 9-12, 13-16, 17-24 and so on, counted from 0.
INLINE int plain_bits(int class) { return MAX(class / 2 - 1, 0); }

INLINE int32_t least_of(int class) { return 1 + (class < 4 ? class : (2 + class % 2) << plain_bits(class)); }

#endif
