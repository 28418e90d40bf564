// The coder of a grid of whole numbers with four axes: a stack's coefficients, its bases, or a residual. Weighted sums
// of coded neighbours give each number an expected size and a prediction.
#include "range_coder.h"
#include "stack_grid.h"

enum { UNARY = 10, SHADES = 3, SIGNS = 12, QUIET_BITS = 8, SLOWEST = 9, TRUST = 14 };

typedef struct {
    Adaptive nonzero, above[UNARY], upper[3];
} SizeModel;

typedef struct {
    SizeModel sizes[CLASSES][SHADES];
    Adaptive signs[SIGNS], escape[32], quiet[QUIET_BITS + 1][2];
} Models;

INLINE int shift_of(int class) { return MAX(class / 4 - 4, 0); }

// Each class starts from the geometric distribution with its mean.
static void start_models(Models *models) {
    memset(models, 0, sizeof *models);
    for (int class = 0; class < CLASSES; class++) {
        int64_t mean = ((int64_t)(9 + 2 * (class & 3)) << (class / 4 + 1)) - 16, part = mean >> shift_of(class);
        Adaptive nonzero = {(int16_t)(MIN(CERTAIN * mean / (mean + 192), CERTAIN - 64) - EVEN), TRUST};
        Adaptive above = {(int16_t)(CERTAIN * (part + 16) / (part + 400) - EVEN), TRUST}, upper = {-2048, TRUST};
        for (int shade = 0; shade < SHADES; shade++) {
            SizeModel *model = &models->sizes[class][shade];
            model->nonzero = nonzero;
            for (int i = 0; i < UNARY; i++)
                model->above[i] = above;
            for (int i = 0; i < 3; i++)
                model->upper[i] = upper;
        }
    }
}

// A size of at least 1: its high part in unary with an escape to exp-Golomb, then its low bits. Below 2^48 in any
// stream.
INLINE int64_t code_size(Coder *coder, Direction direction, Models *models, SizeModel *model, int shift, int64_t size) {
    uint32_t rest = (uint32_t)(size - 1), high = rest >> shift;
    int64_t found = 0;
    while (found < UNARY && code_adaptive(coder, direction, &model->above[found], SLOWEST, high > found))
        found++;
    if (found == UNARY) {
        uint32_t beyond = high - UNARY + 1;
        int bits = 0;
        while (bits < 31 && code_adaptive(coder, direction, &models->escape[bits], SLOWEST, beyond >> bits > 1))
            bits++;
        found += ((int64_t)1 << bits) - 1 + code_plain(coder, direction, bits, beyond);
    }
    if (shift == 0)
        return found + 1;
    found = 2 * found + code_adaptive(coder, direction, &model->upper[MIN(found, 2)], SLOWEST, rest >> (shift - 1) & 1);
    return (found << (shift - 1)) + code_plain(coder, direction, shift - 1, rest) + 1;
}

// `lean` says, in 256ths, to which side the number is expected. It counts for more beside a large size or a small
// scale.
INLINE int64_t code_number(Coder *coder, Direction direction, Models *models, int class, int shade, int64_t lean,
                           int64_t number) {
    SizeModel *model = &models->sizes[class][shade];
    if (!code_adaptive(coder, direction, &model->nonzero, SLOWEST, number != 0))
        return 0;
    int64_t size = code_size(coder, direction, models, model, shift_of(class), ABS(number));
    int weight = bit_length((uint32_t)(MIN(ABS(lean), 0xFFFFF) * MIN(size, 0xFFF))) - MAX(class, 12) / 2 + 6;
    Adaptive *sign = &models->signs[lean ? CLAMP(weight, 1, SIGNS - 1) : 0];
    return code_adaptive(coder, direction, sign, SLOWEST, (number < 0) != (lean < 0)) != (lean < 0) ? -size : size;
}

// Where little is expected, one decision says whether a whole run is `usual`.
INLINE bool code_quiet(Coder *coder, Direction direction, Models *models, const int32_t *scales, const int32_t *values,
                       const uint8_t *holes, int32_t usual, bool stirred) {
    int32_t total = 0, other = 0;
    KEEP_LOOP for (int i = 0; i < RUN; i++) total += MIN(scales[i], 1 << QUIET_BITS);
    if (total >> QUIET_BITS)
        return false;
    if (direction == ENCODE)
        KEEP_LOOP for (int i = 0; i < RUN; i++) other |= (values[i] != usual) & !(holes && holes[i]);
    return code_adaptive(coder, direction, &models->quiet[bit_length((uint32_t)total)][stirred], SLOWEST, !other);
}

INLINE int code_row(Coder *coder, Direction direction, bool stepped, Models *models, const Grid *grid,
                    const Sources *sources, int64_t row, int state) {
    int64_t width = grid->plan->sides[3], first = row * (width + 2 * MARGIN) + MARGIN;
    int32_t *values = grid->values + first;
    uint16_t *sizes = grid->sizes + first;
    const uint8_t *holes = !stepped && grid->holes ? grid->holes + row * width : NULL;
    open_row(values, sizes, row, width);
    for (int64_t start = 0; start < width; start += RUN) {
        int32_t scales[RUN], usual = stepped ? 0 : values[start - 1];
        int64_t sums[RUN], end = MIN(start + RUN, width);
        sum_sizes(grid->sizes, sources, start, scales);
        if (end == start + RUN &&
            code_quiet(coder, direction, models, scales, values + start, holes ? holes + start : NULL, usual,
                       sizes[start - 1] | sizes[start - 2])) {
            for (int i = 0; !stepped && i < RUN; i++)
                values[start + i] = usual;
            continue;
        }
        sum_values(grid->values, sources, start, sums);
        for (int64_t x = start; x < end; x++) {
            int32_t scale = scales[x - start];
            int64_t lean = sums[x - start], value = values[x];
            for (int i = 0; i < MARGIN; i++) {
                scale += sources->size_weights[i] * sizes[x - 1 - i];
                lean += (int64_t)sources->value_weights[i] * values[x - 1 - i];
            }
            if (stepped) {
                int64_t odd = state & 1, number = (value + (value > 0 ? 1 : -1)) / 2;
                number = code_number(coder, direction, models, class_of(scale), (int)odd, lean, number);
                int64_t size = CLAMP(2 * ABS(number) - odd, 0, LARGEST);
                values[x] = (int32_t)(number < 0 ? -size : size);
                sizes[x] = (uint16_t)MIN(size, UINT16_MAX);
                state = NEXT_STATE[state][number & 1];
            } else if (holes && holes[x]) {
                values[x] = values[x - 1];
                sizes[x] = sizes[x - 1];
            } else {
                int32_t part = (int32_t)((lean + 128) & 255) - 128, shade = (ABS(part) >= 43) + (ABS(part) >= 86);
                int64_t guess = CLAMP((lean + 128) >> 8, -LARGEST, LARGEST);
                int64_t number = code_number(coder, direction, models, class_of(scale), shade, part, value - guess);
                values[x] = (int32_t)CLAMP(guess + number, -LARGEST, LARGEST);
                sizes[x] = size_of(number, part);
            }
        }
    }
    grid->busy[row] = close_row(values, sizes, width);
    return state;
}

INLINE int64_t code_grid(Coder coder, Direction direction, const Grid *grid) {
    const int64_t *sides = grid->plan->sides;
    Models models;
    Sources sources = {0};
    start_models(&models);
    int state = 0;
    for (int64_t row = 0; row < sides[0] * sides[1] * sides[2]; row++) {
        find_sources(grid, row, &sources);
        state = grid->plan->stepped ? code_row(&coder, direction, true, &models, grid, &sources, row, state)
                                    : code_row(&coder, direction, false, &models, grid, &sources, row, state);
    }
    return finish_coder(&coder, direction);
}

// `values` and `sizes` start as zeros when decoding. The encoder overwrites the values under holes.
EXPORT int64_t encode_grid(uint8_t *bytes, int64_t length, const Plan *plan, const int32_t *taps,
                           const int32_t *weights, const uint8_t *holes, int32_t *values, uint16_t *sizes,
                           uint8_t *busy) {
    memset(sizes, 0, (size_t)(plan->sides[0] * plan->sides[1] * plan->sides[2] * (plan->sides[3] + 2 * MARGIN)) * 2);
    return code_grid(start_coder(bytes, length, ENCODE), ENCODE,
                     &(Grid){plan, taps, weights, holes, values, sizes, busy});
}

EXPORT int64_t decode_grid(uint8_t *bytes, int64_t length, const Plan *plan, const int32_t *taps,
                           const int32_t *weights, const uint8_t *holes, int32_t *values, uint16_t *sizes,
                           uint8_t *busy) {
    return code_grid(start_coder(bytes, length, DECODE), DECODE,
                     &(Grid){plan, taps, weights, holes, values, sizes, busy});
}
