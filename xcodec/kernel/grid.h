// Frozen: released files depend on what this file computes.
// A grid of whole numbers with four axes, and the weighted sums of an entry's coded neighbours.
#ifndef XCODEC_GRID_H
#define XCODEC_GRID_H

#include "kernel.h"

// Each row has MARGIN more entries at both ends, and the arrays have RUN more at their end. Rows are handled in runs of
// RUN entries. A run of zeros leaves the quantiser's state unchanged, since the lengths of its cycles divide RUN.
enum { MARGIN = 3, RUN = 16 };
// Four axes give fewer than MOST_TAPS taps, which are summed BATCH at a time. Values lie within ±LARGEST.
enum { MOST_TAPS = 96, BATCH = 4, LARGEST = 1 << 30 };
// A number's context is the class of its scale, which is the weighted sum of its neighbours' magnitudes.
enum { CLASSES = 80 };
// A tap has its distance back on each of the four axes, and then a field with a bit for each axis whose index is halved
// first, as for a wavelet coefficient's parent.
enum { TAP_FIELDS = 5, HALVED = 4 };

typedef struct {
    int64_t sides[4];
    int64_t trellis_coded; // The numbers are trellis-coded levels, whose prediction is only a context for the sign.
    int64_t taps, groups;
} Geometry;

// Each group has scale weights and then value weights, in 256ths: MARGIN for the left neighbours, then one a tap. The
// scale weights add up to at most 2^12 and magnitudes are below 2^16, so a scale is below 2^28. A value weight is
// within ±2^12.
typedef struct {
    const Geometry *geometry;
    const int32_t *taps, *weights;
    const uint8_t *masked;
    int32_t *values;
    uint16_t *magnitudes;
    uint8_t *nonzero; // Whether each row has any magnitude above 0.
} Grid;

typedef struct {
    int64_t start;
    int32_t weight;
} Tap;

// The taps that apply to one row. Each list ends with BATCH weights of zero.
typedef struct {
    Tap magnitudes[MOST_TAPS + BATCH], halved[MOST_TAPS + BATCH], values[MOST_TAPS + BATCH];
    int32_t scale_weights[MARGIN], value_weights[MARGIN];
} RowTaps;

// Four classes to an octave of scale + 16.
INLINE int class_of(int32_t scale) {
    int octave = bit_length((uint32_t)(scale + 16) >> 5);
    return MIN(4 * octave + ((scale + 16) >> (octave + 2) & 3), CLASSES - 1);
}

// The row that a tap of the row at `at` looks at, or -1 if that is outside the grid or not yet coded.
INLINE int64_t row_of(const Geometry *geometry, const int32_t *tap, const int64_t *at, int64_t row) {
    int64_t other = 0, signs = 0;
    for (int axis = 0; axis < 3; axis++) {
        int64_t index = (at[axis] >> (tap[HALVED] >> axis & 1)) - tap[axis];
        signs |= index | (geometry->sides[axis] - 1 - index);
        other = other * geometry->sides[axis] + index;
    }
    return signs < 0 || other >= row + (tap[HALVED] >> 3) ? -1 : other;
}

// The scale weight of a tap outside the grid is shared among the other taps, in proportion to their weights. Its value
// weight goes to the left neighbour.
static inline void find_taps(const Grid *grid, int64_t row, RowTaps *found) {
    const Geometry *geometry = grid->geometry;
    int64_t plane = row / geometry->sides[2],
            at[3] = {plane / geometry->sides[1], plane % geometry->sides[1], row % geometry->sides[2]};
    const int32_t *for_scale = grid->weights + MIN(at[0], geometry->groups - 1) * 2 * (MARGIN + geometry->taps);
    const int32_t *for_values = for_scale + MARGIN + geometry->taps;
    memcpy(found->scale_weights, for_scale, sizeof found->scale_weights);
    memcpy(found->value_weights, for_values, sizeof found->value_weights);
    Tap *ends[3] = {found->magnitudes, found->halved, found->values};
    int32_t present = for_scale[0] + for_scale[1] + for_scale[2], absent = 0;
    for (int64_t t = 0; t < geometry->taps; t++) {
        const int32_t *tap = grid->taps + t * TAP_FIELDS;
        int32_t scale_weight = for_scale[MARGIN + t], value_weight = for_values[MARGIN + t];
        if (!(scale_weight | value_weight))
            continue;
        int64_t other = row_of(geometry, tap, at, row);
        if (other < 0) {
            absent += scale_weight;
            found->value_weights[0] += value_weight;
            continue;
        }
        int64_t start = other * (geometry->sides[3] + 2 * MARGIN) + MARGIN - tap[3];
        present += scale_weight;
        if (scale_weight && (other == row || grid->nonzero[other]))
            *ends[tap[HALVED] >> 3]++ = (Tap){start, scale_weight};
        if (value_weight)
            *ends[2]++ = (Tap){start, value_weight};
    }
    for (int list = 0; list < 3; list++)
        memset(ends[list], 0, BATCH * sizeof(Tap));
    if (absent && present) {
        int32_t gain = 256 * (present + absent) / present;
        for (int i = 0; i < MARGIN; i++)
            found->scale_weights[i] = found->scale_weights[i] * gain >> 8;
        for (int list = 0; list < 2; list++)
            for (Tap *each = list ? found->halved : found->magnitudes; each < ends[list]; each++)
                each->weight = each->weight * gain >> 8;
    }
}

// The part of each scale in a run that is known before the run starts. Magnitudes not yet coded are zeros.
INLINE void sum_magnitudes(const uint16_t *magnitudes, const RowTaps *row_taps, int64_t x, int32_t *restrict scales) {
    int32_t coarse[RUN / 2] = {0};
    for (const Tap *each = row_taps->halved; each->weight; each++)
        KEEP_LOOP for (int i = 0; i < RUN / 2; i++) coarse[i] += magnitudes[each->start + x / 2 + i] * each->weight;
    KEEP_LOOP for (int i = 0; i < RUN / 2; i++) scales[2 * i] = scales[2 * i + 1] = coarse[i];
    for (const Tap *each = row_taps->magnitudes; each->weight; each += BATCH)
        KEEP_LOOP for (int i = 0; i < RUN; i++) for (int t = 0; t < BATCH; t++) scales[i] +=
            magnitudes[each[t].start + x + i] * (uint16_t)each[t].weight;
}

// Values are within 2^30, so with at most 99 weights a sum is within 2^49.
INLINE void sum_values(const int32_t *values, const RowTaps *row_taps, int64_t x, int64_t *restrict sums) {
    memset(sums, 0, RUN * sizeof *sums);
    for (const Tap *each = row_taps->values; each->weight; each += BATCH)
        KEEP_LOOP for (int i = 0; i < RUN; i++) for (int t = 0; t < BATCH; t++) sums[i] +=
            (int64_t)values[each[t].start + x + i] * each[t].weight;
}

// The left margin repeats the first entry of the row before. `close_row` fills the right one with the row's last entry.
INLINE void open_row(int32_t *values, uint16_t *magnitudes, int64_t row, int64_t width) {
    for (int i = 1; i <= MARGIN; i++) {
        values[-i] = row ? values[-width - 2 * MARGIN] : 0;
        magnitudes[-i] = row ? magnitudes[-width - 2 * MARGIN] : 0;
    }
}

INLINE uint8_t close_row(int32_t *values, uint16_t *magnitudes, int64_t width) {
    uint16_t nonzero = 0;
    for (int i = 0; i < MARGIN; i++) {
        values[width + i] = values[width - 1];
        magnitudes[width + i] = magnitudes[width - 1];
    }
    for (int64_t x = -1; x < width; x++)
        nonzero |= magnitudes[x];
    return nonzero != 0;
}

// Twice the distance from a value to a prediction in 256ths.
INLINE uint16_t error_magnitude(int64_t value, int64_t prediction) {
    int64_t error = 256 * value - prediction;
    return (uint16_t)MIN((ABS(error) + 64) >> 7, UINT16_MAX);
}

#endif
