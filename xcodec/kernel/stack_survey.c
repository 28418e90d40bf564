// What the encoder looks at to fit a grid's weights and to price its trellis. No decoder runs it.
#include "stack_grid.h"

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
