// Frozen: released files depend on what this file computes.
// The entropy coder of a grid of whole numbers with four axes: a stack's coefficients, its bases, or a residual.
// Weighted sums of coded neighbours give each number a scale, which selects its contexts, and a prediction.
#include "grid.h"
#include "range_coder.h"

// A magnitude's high part is in unary up to UNARY. Each class has SUBCONTEXTS sets of contexts, and signs have SIGNS
// contexts.
enum { UNARY = 10, SUBCONTEXTS = 3, SIGNS = 12 };
// A run has a skip flag if its scales add up to less than 2^SKIP_BITS.
enum { SKIP_BITS = 8 };
// Probabilities average over at most 2^SLOWEST symbols. An initial one counts as much as PRIOR_COUNT symbols.
enum { SLOWEST = 9, PRIOR_COUNT = 14 };
// A prediction's fraction is within ±128, in 256ths. Each third of that has its own subcontext.
enum { THIRD = 43 };
// A sign's context comes from the product of these 20 and 12 bits, which fits in 32.
enum { SIGN_PREDICTION_LIMIT = (1 << 20) - 1, SIGN_MAGNITUDE_LIMIT = (1 << 12) - 1 };

typedef struct {
    Adaptive nonzero, above[UNARY], upper[3];
} MagnitudeModel;

typedef struct {
    MagnitudeModel by_class[CLASSES][SUBCONTEXTS];
    Adaptive signs[SIGNS], escape[32], skip[SKIP_BITS + 1][2];
} Models;

// The number of low bits that a magnitude of this class leaves out of its unary part, as in a Rice code.
INLINE int shift_of(int class) { return MAX(class / 4 - 4, 0); }

// Each class starts near the geometric distribution whose mean is the middle of its scales. The first low bit starts at
// a probability of 15/32, since smaller magnitudes are more common.
static void start_models(Models *models) {
    memset(models, 0, sizeof *models);
    for (int class = 0; class < CLASSES; class++) {
        int64_t mean = ((int64_t)(9 + 2 * (class & 3)) << (class / 4 + 1)) - 16, part = mean >> shift_of(class);
        Adaptive nonzero = {(int16_t)(MIN(CERTAIN * mean / (mean + 192), CERTAIN - 64) - HALF), PRIOR_COUNT};
        Adaptive above = {(int16_t)(CERTAIN * (part + 16) / (part + 400) - HALF), PRIOR_COUNT},
                 upper = {-CERTAIN / 32, PRIOR_COUNT};
        for (int subcontext = 0; subcontext < SUBCONTEXTS; subcontext++) {
            MagnitudeModel *model = &models->by_class[class][subcontext];
            model->nonzero = nonzero;
            for (int i = 0; i < UNARY; i++)
                model->above[i] = above;
            for (int i = 0; i < 3; i++)
                model->upper[i] = upper;
        }
    }
}

// Codes a magnitude of at least 1: its high part in unary with an escape to exp-Golomb, and then its low bits. The
// result is below 2^48 even for a damaged stream.
INLINE int64_t code_magnitude(Coder *coder, Direction direction, Models *models, MagnitudeModel *model, int shift,
                              int64_t magnitude) {
    uint32_t rest = (uint32_t)(magnitude - 1), high = rest >> shift;
    int64_t found = 0;
    while (found < UNARY && code_adaptive(coder, direction, &model->above[found], SLOWEST, high > found))
        found++;
    if (found == UNARY) {
        uint32_t beyond = high - UNARY + 1;
        int bits = 0;
        while (bits < 31 && code_adaptive(coder, direction, &models->escape[bits], SLOWEST, beyond >> bits > 1))
            bits++;
        found += ((int64_t)1 << bits) - 1 + code_bypass(coder, direction, bits, beyond);
    }
    if (shift == 0)
        return found + 1;
    found = 2 * found + code_adaptive(coder, direction, &model->upper[MIN(found, 2)], SLOWEST, rest >> (shift - 1) & 1);
    return (found << (shift - 1)) + code_bypass(coder, direction, shift - 1, rest) + 1;
}

// The sign is coded relative to that of `prediction`, which is in 256ths. Its context tells how reliable that is: the
// more so, the larger the prediction and the magnitude, and the smaller the scale.
INLINE int64_t code_number(Coder *coder, Direction direction, Models *models, int class, int subcontext,
                           int64_t prediction, int64_t number) {
    MagnitudeModel *model = &models->by_class[class][subcontext];
    if (!code_adaptive(coder, direction, &model->nonzero, SLOWEST, number != 0))
        return 0;
    int64_t magnitude = code_magnitude(coder, direction, models, model, shift_of(class), ABS(number));
    int weight =
        bit_length((uint32_t)(MIN(ABS(prediction), SIGN_PREDICTION_LIMIT) * MIN(magnitude, SIGN_MAGNITUDE_LIMIT))) -
        MAX(class, 12) / 2 + 6;
    Adaptive *sign = &models->signs[prediction ? CLAMP(weight, 1, SIGNS - 1) : 0];
    return code_adaptive(coder, direction, sign, SLOWEST, (number < 0) != (prediction < 0)) != (prediction < 0)
               ? -magnitude
               : magnitude;
}

// Where the scales are small, a skip flag says whether the whole run equals `usual`. Returns that flag.
INLINE bool code_skip(Coder *coder, Direction direction, Models *models, const int32_t *scales, const int32_t *values,
                      const uint8_t *masked, int32_t usual, bool after_nonzero) {
    int32_t total = 0, other = 0;
    KEEP_LOOP for (int i = 0; i < RUN; i++) total += MIN(scales[i], 1 << SKIP_BITS);
    if (total >> SKIP_BITS)
        return false;
    if (direction == ENCODE)
        KEEP_LOOP for (int i = 0; i < RUN; i++) other |= (values[i] != usual) & !(masked && masked[i]);
    return code_adaptive(coder, direction, &models->skip[bit_length((uint32_t)total)][after_nonzero], SLOWEST, !other);
}

INLINE int code_row(Coder *coder, Direction direction, bool trellis_coded, Models *models, const Grid *grid,
                    const RowTaps *row_taps, int64_t row, int state) {
    int64_t width = grid->geometry->sides[3], first = row * (width + 2 * MARGIN) + MARGIN;
    int32_t *values = grid->values + first;
    uint16_t *magnitudes = grid->magnitudes + first;
    const uint8_t *masked = !trellis_coded && grid->masked ? grid->masked + row * width : NULL;
    open_row(values, magnitudes, row, width);
    for (int64_t start = 0; start < width; start += RUN) {
        int32_t scales[RUN], usual = trellis_coded ? 0 : values[start - 1];
        int64_t sums[RUN], end = MIN(start + RUN, width);
        sum_magnitudes(grid->magnitudes, row_taps, start, scales);
        if (end == start + RUN &&
            code_skip(coder, direction, models, scales, values + start, masked ? masked + start : NULL, usual,
                      magnitudes[start - 1] | magnitudes[start - 2])) {
            for (int i = 0; !trellis_coded && i < RUN; i++)
                values[start + i] = usual;
            continue;
        }
        sum_values(grid->values, row_taps, start, sums);
        for (int64_t x = start; x < end; x++) {
            int32_t scale = scales[x - start];
            int64_t prediction = sums[x - start], value = values[x];
            for (int i = 0; i < MARGIN; i++) {
                scale += row_taps->scale_weights[i] * magnitudes[x - 1 - i];
                prediction += (int64_t)row_taps->value_weights[i] * values[x - 1 - i];
            }
            if (trellis_coded) {
                int64_t odd = state & 1, number = (value + (value > 0 ? 1 : -1)) / 2;
                number = code_number(coder, direction, models, class_of(scale), (int)odd, prediction, number);
                int64_t magnitude = CLAMP(2 * ABS(number) - odd, 0, LARGEST);
                values[x] = (int32_t)(number < 0 ? -magnitude : magnitude);
                magnitudes[x] = (uint16_t)MIN(magnitude, UINT16_MAX);
                state = NEXT_STATE[state][number & 1];
            } else if (masked && masked[x]) {
                values[x] = values[x - 1];
                magnitudes[x] = magnitudes[x - 1];
            } else {
                int32_t part = (int32_t)((prediction + 128) & 255) - 128,
                        subcontext = (ABS(part) >= THIRD) + (ABS(part) >= 2 * THIRD);
                int64_t rounded = CLAMP((prediction + 128) >> 8, -LARGEST, LARGEST);
                int64_t number =
                    code_number(coder, direction, models, class_of(scale), subcontext, part, value - rounded);
                values[x] = (int32_t)CLAMP(rounded + number, -LARGEST, LARGEST);
                magnitudes[x] = error_magnitude(number, part);
            }
        }
    }
    grid->nonzero[row] = close_row(values, magnitudes, width);
    return state;
}

INLINE int64_t code_grid(Coder coder, Direction direction, const Grid *grid) {
    const int64_t *sides = grid->geometry->sides;
    Models models;
    RowTaps row_taps = {0};
    start_models(&models);
    int state = 0;
    for (int64_t row = 0; row < sides[0] * sides[1] * sides[2]; row++) {
        find_taps(grid, row, &row_taps);
        state = grid->geometry->trellis_coded
                    ? code_row(&coder, direction, true, &models, grid, &row_taps, row, state)
                    : code_row(&coder, direction, false, &models, grid, &row_taps, row, state);
    }
    return finish_coder(&coder, direction);
}

// `values` and `magnitudes` start as zeros when decoding. The encoder overwrites the values of masked entries.
EXPORT int64_t encode_grid(uint8_t *bytes, int64_t length, const Geometry *geometry, const int32_t *taps,
                           const int32_t *weights, const uint8_t *masked, int32_t *values, uint16_t *magnitudes,
                           uint8_t *nonzero) {
    memset(magnitudes, 0,
           (size_t)(geometry->sides[0] * geometry->sides[1] * geometry->sides[2] * (geometry->sides[3] + 2 * MARGIN)) *
               2);
    return code_grid(start_coder(bytes, length, ENCODE), ENCODE,
                     &(Grid){geometry, taps, weights, masked, values, magnitudes, nonzero});
}

EXPORT int64_t decode_grid(uint8_t *bytes, int64_t length, const Geometry *geometry, const int32_t *taps,
                           const int32_t *weights, const uint8_t *masked, int32_t *values, uint16_t *magnitudes,
                           uint8_t *nonzero) {
    return code_grid(start_coder(bytes, length, DECODE), DECODE,
                     &(Grid){geometry, taps, weights, masked, values, magnitudes, nonzero});
}
