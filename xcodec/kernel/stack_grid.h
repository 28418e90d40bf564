// A grid of whole numbers with four axes, and the weighted sums of an entry's coded neighbours.
#ifndef XCODEC_STACK_GRID_H
#define XCODEC_STACK_GRID_H

#include "stack_states.h"

// Each row has MARGIN more entries at both ends, and the arrays have RUN more at their end.
enum { MARGIN = 3, MOST_TAPS = 96, BATCH = 4, LARGEST = 1 << 30 };
// A tap is how far back it lies on each axis, then a bit for each axis whose index is halved first.
enum { TAP_FIELDS = 5, HALVED = 4 };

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

// Four classes to an octave of scale + 16.
INLINE int class_of(int32_t scale) {
    int octave = bit_length((uint32_t)(scale + 16) >> 5);
    return MIN(4 * octave + ((scale + 16) >> (octave + 2) & 3), CLASSES - 1);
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
static inline void find_sources(const Grid *grid, int64_t row, Sources *found) {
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

// Twice the distance from a value to a prediction in 256ths.
INLINE uint16_t size_of(int64_t value, int64_t prediction) {
    int64_t miss = 256 * value - prediction;
    return (uint16_t)MIN((ABS(miss) + 64) >> 7, UINT16_MAX);
}

#endif
