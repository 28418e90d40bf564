// The coder of a grid of whole numbers with four axes: a stack's coefficients, its bases, or a residual. Weighted sums
// of coded neighbours give each number an expected size and a prediction.
#include "range_coder.h"
#include "stack_states.h"

// Each row has MARGIN more entries at both ends, and the arrays have RUN more at their end.
enum { MARGIN = 3, MOST_TAPS = 96, BATCH = 4, LARGEST = 1 << 30 };
// A tap is how far back it lies on each axis, then a bit for each axis whose index is halved first.
enum { TAP_FIELDS = 5, HALVED = 4 };
enum { UNARY = 10, SHADES = 3, SIGNS = 12, QUIET_BITS = 8, SLOWEST = 9, TRUST = 14 };

// Unrolled first, a short loop is not vectorised.
#if defined(__GNUC__) && !defined(__clang__)
#define KEEP_LOOP _Pragma("GCC unroll 1")
#else
#define KEEP_LOOP
#endif

typedef struct {
    int64_t sides[4];
    int64_t stepped; // The numbers are the trellis-coded quantiser's, and the prediction only guides their signs.
    int64_t taps, groups;
} Plan;

// For each group, size weights and then value weights: MARGIN along the row, then one a tap, all in 256ths. The size
// weights add up to at most 2^12 and sizes are below 2^16, so a scale is below 2^28. A value weight is within 2^12.
typedef struct {
    const Plan *plan;
    const int32_t *taps, *weights;
    const uint8_t *holes;
    int32_t *values;
    uint16_t *sizes;
    uint8_t *busy; // Whether each row has any size above 0.
} Grid;

typedef struct {
    int64_t start;
    int32_t weight;
} Source;

// The earlier rows that one row looks at. Each list ends with a batch of weights of zero.
typedef struct {
    Source sizes[MOST_TAPS + BATCH], halved[MOST_TAPS + BATCH], values[MOST_TAPS + BATCH];
    int32_t size_weights[MARGIN], value_weights[MARGIN];
} Sources;

typedef struct {
    Adaptive nonzero, above[UNARY], upper[3];
} SizeModel;

typedef struct {
    SizeModel sizes[CLASSES][SHADES];
    Adaptive signs[SIGNS], escape[32], quiet[QUIET_BITS + 1][2];
} Models;

// Four classes to an octave of scale + 16.
INLINE int class_of(int32_t scale) {
    int octave = bit_length((uint32_t)(scale + 16) >> 5);
    return MIN(4 * octave + ((scale + 16) >> (octave + 2) & 3), CLASSES - 1);
}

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

// The row that a tap of the row at `at` looks at, or -1 if that is outside the grid or not yet coded.
INLINE int64_t row_of(const Plan *plan, const int32_t *tap, const int64_t *at, int64_t row) {
    int64_t other = 0, signs = 0;
    for (int axis = 0; axis < 3; axis++) {
        int64_t index = (at[axis] >> (tap[HALVED] >> axis & 1)) - tap[axis];
        signs |= index | (plan->sides[axis] - 1 - index);
        other = other * plan->sides[axis] + index;
    }
    return signs < 0 || other >= row + (tap[HALVED] >> 3) ? -1 : other;
}

// A tap outside the grid hands its size weight to all others in proportion, and its value weight to the left neighbour.
static void find_sources(const Grid *grid, int64_t row, Sources *found) {
    const Plan *plan = grid->plan;
    int64_t plane = row / plan->sides[2],
            at[3] = {plane / plan->sides[1], plane % plan->sides[1], row % plan->sides[2]};
    const int32_t *for_sizes = grid->weights + MIN(at[0], plan->groups - 1) * 2 * (MARGIN + plan->taps);
    const int32_t *for_values = for_sizes + MARGIN + plan->taps;
    memcpy(found->size_weights, for_sizes, sizeof found->size_weights);
    memcpy(found->value_weights, for_values, sizeof found->value_weights);
    Source *ends[3] = {found->sizes, found->halved, found->values};
    int32_t present = for_sizes[0] + for_sizes[1] + for_sizes[2], absent = 0;
    for (int64_t t = 0; t < plan->taps; t++) {
        const int32_t *tap = grid->taps + t * TAP_FIELDS;
        int32_t size_weight = for_sizes[MARGIN + t], value_weight = for_values[MARGIN + t];
        if (!(size_weight | value_weight))
            continue;
        int64_t other = row_of(plan, tap, at, row);
        if (other < 0) {
            absent += size_weight;
            found->value_weights[0] += value_weight;
            continue;
        }
        int64_t start = other * (plan->sides[3] + 2 * MARGIN) + MARGIN - tap[3];
        present += size_weight;
        if (size_weight && (other == row || grid->busy[other]))
            *ends[tap[HALVED] >> 3]++ = (Source){start, size_weight};
        if (value_weight)
            *ends[2]++ = (Source){start, value_weight};
    }
    for (int list = 0; list < 3; list++)
        memset(ends[list], 0, BATCH * sizeof(Source));
    if (absent && present) {
        int32_t gain = 256 * (present + absent) / present;
        for (int i = 0; i < MARGIN; i++)
            found->size_weights[i] = found->size_weights[i] * gain >> 8;
        for (int list = 0; list < 2; list++)
            for (Source *each = list ? found->halved : found->sizes; each < ends[list]; each++)
                each->weight = each->weight * gain >> 8;
    }
}

// The parts of a run's scales that were known before the run. Sizes not yet coded are zeros.
INLINE void sum_sizes(const uint16_t *sizes, const Sources *sources, int64_t x, int32_t *restrict scales) {
    int32_t coarse[RUN / 2] = {0};
    for (const Source *each = sources->halved; each->weight; each++)
        KEEP_LOOP for (int i = 0; i < RUN / 2; i++) coarse[i] += sizes[each->start + x / 2 + i] * each->weight;
    KEEP_LOOP for (int i = 0; i < RUN / 2; i++) scales[2 * i] = scales[2 * i + 1] = coarse[i];
    for (const Source *each = sources->sizes; each->weight; each += BATCH)
        KEEP_LOOP for (int i = 0; i < RUN; i++) for (int t = 0; t < BATCH; t++) scales[i] +=
            sizes[each[t].start + x + i] * (uint16_t)each[t].weight;
}

// Values are within 2^30, so with at most 99 weights a sum is within 2^49.
INLINE void sum_values(const int32_t *values, const Sources *sources, int64_t x, int64_t *restrict sums) {
    memset(sums, 0, RUN * sizeof *sums);
    for (const Source *each = sources->values; each->weight; each += BATCH)
        KEEP_LOOP for (int i = 0; i < RUN; i++) for (int t = 0; t < BATCH; t++) sums[i] +=
            (int64_t)values[each[t].start + x + i] * each[t].weight;
}

// A row's margins repeat its own last entry and the first entry of the row before.
INLINE void open_row(int32_t *values, uint16_t *sizes, int64_t row, int64_t width) {
    for (int i = 1; i <= MARGIN; i++) {
        values[-i] = row ? values[-width - 2 * MARGIN] : 0;
        sizes[-i] = row ? sizes[-width - 2 * MARGIN] : 0;
    }
}

INLINE uint8_t close_row(int32_t *values, uint16_t *sizes, int64_t width) {
    uint16_t busy = 0;
    for (int i = 0; i < MARGIN; i++) {
        values[width + i] = values[width - 1];
        sizes[width + i] = sizes[width - 1];
    }
    for (int64_t x = -1; x < width; x++)
        busy |= sizes[x];
    return busy != 0;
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

// Twice the distance from a value to a prediction in 256ths.
INLINE uint16_t size_of(int64_t value, int64_t prediction) {
    int64_t miss = 256 * value - prediction;
    return (uint16_t)MIN((ABS(miss) + 64) >> 7, UINT16_MAX);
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

// About the sizes that coding would find, and for stepped numbers their classes. All values are known, so nothing waits
// for its neighbour. The values under holes are overwritten.
EXPORT int64_t survey_grid(uint8_t *classes, const Plan *plan, const int32_t *taps, const int32_t *weights,
                           const uint8_t *holes, int32_t *all_values, uint16_t *all_sizes, uint8_t *busy) {
    Grid grid = {plan, taps, weights, holes, all_values, all_sizes, busy};
    Sources sources = {0};
    for (int64_t row = 0, width = plan->sides[3]; row < plan->sides[0] * plan->sides[1] * plan->sides[2]; row++) {
        int32_t *values = all_values + row * (width + 2 * MARGIN) + MARGIN, scales[RUN];
        uint16_t *sizes = all_sizes + row * (width + 2 * MARGIN) + MARGIN;
        find_sources(&grid, row, &sources);
        open_row(values, sizes, row, width);
        for (int64_t x = 0; holes && x < width; x++)
            values[x] = holes[row * width + x] ? values[x - 1] : values[x];
        for (int64_t x = 0; classes && x < width; x++)
            sizes[x] = (uint16_t)MIN(ABS(values[x]), UINT16_MAX);
        for (int64_t start = 0; start < width; start += RUN) {
            int64_t sums[RUN], length = MIN(RUN, width - start);
            if (classes) {
                int32_t any = 0;
                sum_sizes(all_sizes, &sources, start, scales);
                for (int t = 0; t < MARGIN; t++)
                    KEEP_LOOP for (int i = 0; i < RUN; i++) any |= scales[i] +=
                        sizes[start + i - 1 - t] * sources.size_weights[t];
                for (int i = 0; any >= 4 && i < length; i++)
                    classes[row * width + start + i] = (uint8_t)class_of(scales[i]);
            } else {
                sum_values(all_values, &sources, start, sums);
                for (int t = 0; t < MARGIN; t++)
                    KEEP_LOOP for (int i = 0; i < RUN; i++) sums[i] +=
                        (int64_t)values[start + i - 1 - t] * sources.value_weights[t];
                for (int i = 0; i < length; i++)
                    sizes[start + i] = size_of(values[start + i], sums[i]);
            }
        }
        busy[row] = close_row(values, sizes, width);
    }
    return 0;
}

// For fitting weights: at each place, the number itself, those on its left and those at its taps. They are taken from
// `sizes` if there are any. The left neighbour stands in for a tap outside the grid.
EXPORT int64_t gather_taps(const Plan *plan, const int32_t *taps, const int32_t *values, const uint16_t *sizes,
                           const int64_t *places, int64_t count, double *found) {
    int64_t stride = plan->sides[3] + 2 * MARGIN;
    for (int64_t i = 0; i < count; i++) {
        int64_t row = places[i] / stride, x = places[i] % stride - MARGIN, plane = row / plan->sides[2];
        int64_t at[3] = {plane / plan->sides[1], plane % plan->sides[1], row % plan->sides[2]};
        for (int64_t t = -1 - MARGIN; t < plan->taps; t++) {
            int64_t place = places[i] - (t < 0 ? t + 1 + MARGIN : 1);
            const int32_t *tap = taps + MAX(t, 0) * TAP_FIELDS;
            int64_t other = t < 0 ? -1 : row_of(plan, tap, at, row);
            if (other >= 0 && (other < row || x >= RUN))
                place = other * stride + MARGIN + (x >> (tap[HALVED] >> 3)) - tap[3];
            *found++ = sizes ? sizes[place] : values[place];
        }
    }
    return 0;
}
