// Frozen: released files depend on what this file computes.
// The context model: a small network that gives the probability of each binary symbol at one position of a DCT block.
#ifndef XCODEC_MOSAIC_MODEL_H
#define XCODEC_MOSAIC_MODEL_H

#include "mosaic_neighbours.h"

// The features: of the DCT block, of the same position in its neighbours, and of the levels coded before it.
enum { OF_BLOCK = 12, OF_POSITION = 11, OF_PATH = 20, FEATURES = OF_BLOCK + OF_POSITION + OF_PATH };
// The binary symbols of one position. There are three sets of outputs for them: for the DC, for the AC, and for the AC
// in the odd states of the trellis-coded quantiser.
enum { NONZERO, NEGATIVE, LAST_AFTER_ONE, LAST_AFTER_MORE, LARGER };
enum { SYMBOLS = 16, OUTPUTS = 3 * SYMBOLS };
// Logits are in 64ths, and 11 is the largest whole one whose probability does not round to certainty.
enum { MOST_UNITS = 64, LARGEST_LOGIT = 11 * 64, LARGEST_CLASS = 31, ONE = 1 << 12 };
// Output weights and biases adapt with this many more fractional bits than they are stored with.
enum { FINE_BITS = 9, FINE_BIAS_BITS = 11 };
// These limits keep a logit's sum within 32 bits.
enum { LARGEST_ACTIVATION = (1 << 12) - 1, LARGEST_WEIGHT = (1 << 22) - (1 << FINE_BITS), LARGEST_BIAS = 1 << 26 };
// A path's magnitudes have a margin of 2 before each row and column and 1 after, so no neighbour needs a test.
enum { PADDED = 2 + 8 + 1 };

// `TABLES` in mosaic/format/levels.py.
typedef struct {
    int32_t compand[LARGEST_MAGNITUDE + 1];     // log2(1 + magnitude) in units of 2^-12.
    int32_t probability[2 * LARGEST_LOGIT + 1]; // By logit, in 64ths.
} Tables;

// Features and first-layer weights are in units of 2^-12, activations in 2^-8, and output weights in 2^-20, within ±4.
typedef struct {
    const Tables *tables;
    const int16_t *first, *position_bias;
    _Alignas(64) int32_t output[OUTPUTS][MOST_UNITS];
    int32_t output_bias[OUTPUTS];
    int16_t short_output[OUTPUTS][MOST_UNITS]; // `output` without its lowest FINE_BITS, for 16-bit products.
} Model;

INLINE int units_for(bool trellis_coded) { return trellis_coded ? MOST_UNITS : MOST_UNITS / 2; }

INLINE void load_model(Model *model, const Tables *tables, const int16_t *weights, int units) {
    const int16_t *output = weights + (FEATURES + 64) * units;
    model->tables = tables;
    model->first = weights;
    model->position_bias = weights + FEATURES * units;
    for (int i = 0; i < OUTPUTS; i++) {
        for (int unit = 0; unit < units; unit++)
            model->output[i][unit] = (model->short_output[i][unit] = output[i * units + unit]) * (1 << FINE_BITS);
        model->output_bias[i] = output[OUTPUTS * units + i] * (1 << FINE_BIAS_BITS);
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

// One step of gradient descent on the last layer. `error` is the symbol less its probability, in units of 2^-12.
INLINE void adapt(Model *model, const int16_t *active, int output, int error, int units) {
    int32_t *weights = model->output[output];
    for (int unit = 0; unit < units; unit++) {
        int32_t moved = weights[unit] + ((error * active[unit] + 1024) >> 11);
        moved = MAX(moved, -LARGEST_WEIGHT);
        weights[unit] = MIN(moved, LARGEST_WEIGHT);
        model->short_output[output][unit] = (int16_t)(weights[unit] >> FINE_BITS);
    }
    model->output_bias[output] = CLAMP(model->output_bias[output] + (error >> 1), -LARGEST_BIAS, LARGEST_BIAS);
}

// A DCT block's neighbours, and the parts of the first layer's sums that do not depend on its own levels.
typedef struct {
    const Neighbour *near[3]; // Above, to the left, and at the corner.
    int32_t ahead[3];         // Their AC magnitudes from the present position on.
    int32_t dc_prediction;    // From the borders above and to the left.
    int16_t features[FEATURES], block_sums[MOST_UNITS], position_sums[MOST_UNITS];
} Context;

// What has been coded of a DCT block. The trellis search keeps one for each survivor path.
typedef struct {
    Border top, left; // The mismatch with the neighbours at these borders, given the levels so far.
    uint8_t magnitudes[PADDED * PADDED + 7]; // Each at most 255. The 7 round the size up for faster copies.
    int32_t count, run, total, distance[2],
        state; // `run` counts zeros. `distance` is the distance from two neighbours.
} Path;

INLINE int16_t compand(const Model *model, int32_t magnitude) {
    return (int16_t)model->tables->compand[MIN(magnitude, LARGEST_MAGNITUDE)];
}

INLINE int16_t signed_compand(const Model *model, int32_t value) {
    int16_t magnitude = compand(model, ABS(value));
    return (int16_t)(value < 0 ? -magnitude : magnitude);
}

INLINE void update_borders(Path *path, int u, int v, int32_t level) {
    path->top.value[v] -= 4 * level * VALUE[u];
    path->top.slope[v] -= 4 * level * SLOPE[u];
    path->left.value[u] -= 4 * level * VALUE[v];
    path->left.slope[u] -= 4 * level * SLOPE[v];
}

// `context->near` and the first 9 features are set. `known` tells whether there is anything above, and to the left.
INLINE void start_dct_block(Context *context, Path *path, const Model *model, const bool known[2], int units) {
    static const int16_t zeros[MOST_UNITS];
    for (int i = 0; i < 3; i++) {
        context->ahead[i] = context->near[i]->total;
        context->features[OF_BLOCK - 3 + i] = compand(model, context->ahead[i]);
    }
    accumulate(context->block_sums, zeros, model->first, context->features, OF_BLOCK, units);
    *path = (Path){.top = context->near[0]->below, .left = context->near[1]->right};
    int32_t twice = (path->top.value[0] + path->left.value[0]) * (known[0] && known[1] ? 1 : 2), unit = 8 * VALUE[0];
    context->dc_prediction = CLAMP((twice + (twice < 0 ? -unit : unit) / 2) / unit, -INT16_MAX, INT16_MAX);
    update_borders(path, 0, 0, context->dc_prediction);
    path->top.value[0] *= known[0];
    path->left.value[0] *= known[1];
}

INLINE void start_position(Context *context, const Model *model, int position, int units) {
    int place = ZIGZAG[position];
    int16_t *features = context->features + OF_BLOCK, start[MOST_UNITS];
    for (int i = 0; i < 3; i++) {
        int magnitude = ABS(context->near[i]->quarters[place]);
        features[3 * i] = compand(model, magnitude);
        features[3 * i + 1] = compand(model, context->near[i]->around[place]);
        features[3 * i + 2] = compand(model, context->ahead[i]);
        context->ahead[i] -= position ? magnitude : 0;
    }
    for (int i = 0; i < 2; i++)
        features[9 + i] = (int16_t)(context->near[i]->quarters[place] < 0 ? -features[3 * i] : features[3 * i]);
    for (int unit = 0; unit < units; unit++)
        start[unit] = (int16_t)(context->block_sums[unit] + model->position_bias[position * units + unit]);
    accumulate(context->position_sums, start, model->first + OF_BLOCK * units, features, OF_POSITION, units);
}

// The hidden units for a path at the present position. Returns the first of its outputs.
INLINE int activate(int16_t *active, Context *context, const Path *path, const Model *model, int position, int units) {
    static const int behind[7] = {PADDED, 1, PADDED + 1, 2 * PADDED, 2, PADDED - 1, 1 - PADDED};
    int u = ZIGZAG[position] >> 3, v = ZIGZAG[position] & 7;
    int16_t *features = context->features + OF_BLOCK + OF_POSITION;
    for (int i = 0; i < 7; i++)
        features[i] = compand(model, 4 * path->magnitudes[(u + 2) * PADDED + v + 2 - behind[i]]);
    const int32_t sums[5] = {4 * path->count, 4 * path->run, path->total, path->distance[0], path->distance[1]};
    for (int i = 0; i < 5; i++)
        features[7 + i] = compand(model, sums[i]);
    const int32_t mismatches[4] = {path->top.value[v], path->left.value[u], path->top.slope[v], path->left.slope[u]};
    for (int i = 0; i < 4; i++) {
        features[12 + i] = signed_compand(model, (mismatches[i] + 64) >> 7);
        features[16 + i] = (int16_t)ABS(features[12 + i]);
    }
    accumulate(active, context->position_sums, model->first + (OF_BLOCK + OF_POSITION) * units, features, OF_PATH,
               units);
    for (int unit = 0; unit < units; unit++)
        active[unit] = (int16_t)CLAMP(active[unit], 0, LARGEST_ACTIVATION);
    return SYMBOLS * (position == 0 ? 0 : 1 + (path->state & 1));
}

// The magnitude of the level that a quantisation index stands for. The DC is not trellis-coded.
INLINE int32_t level_of(const Path *path, int position, int32_t index, bool trellis_coded) {
    return trellis_coded && position && index ? 2 * index - (path->state & 1) : index;
}

INLINE void advance(Path *path, const Context *context, int position, int32_t level, int32_t index,
                    bool trellis_coded) {
    int place = ZIGZAG[position], magnitude = MIN(ABS(level), 255);
    if (level) {
        update_borders(path, place >> 3, place & 7, level);
        path->magnitudes[((place >> 3) + 2) * PADDED + (place & 7) + 2] = (uint8_t)magnitude;
    }
    for (int i = 0; i < 2; i++)
        path->distance[i] += ABS(4 * level - context->near[i]->quarters[place]);
    if (position) {
        path->count += level != 0;
        path->total += 4 * magnitude;
        path->run = level ? 0 : path->run + 1;
    }
    path->state = trellis_coded ? NEXT_STATE[path->state][index & 1] : 0;
}

// Magnitudes from 1 fall into classes, counted from 0: 1, 2, 3, 4, 5-6, 7-8, 9-12, 13-16, 17-24 and so on. Bypass bits
// pick a magnitude within its class.
INLINE int bypass_bits(int class) { return MAX(class / 2 - 1, 0); }

INLINE int32_t least_of(int class) { return 1 + (class < 4 ? class : (2 + class % 2) << bypass_bits(class)); }

#endif
