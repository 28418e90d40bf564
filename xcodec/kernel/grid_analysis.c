// Statistics from which the encoder fits a grid's weights and estimates the rates for its trellis.
#include "grid.h"

// The least scale outside class 0. `classes` starts as zeros, so a run below this needs no writing.
enum { SECOND_CLASS = 4 };

// Approximates the magnitudes that coding would find, and for trellis-coded levels their classes. All values are known
// beforehand, so the loops can be vectorised. Masked values are overwritten.
EXPORT int64_t estimate_contexts(uint8_t *classes, const Geometry *geometry, const int32_t *taps,
                                 const int32_t *weights, const uint8_t *masked, int32_t *all_values,
                                 uint16_t *all_magnitudes, uint8_t *nonzero) {
    Grid grid = {geometry, taps, weights, masked, all_values, all_magnitudes, nonzero};
    RowTaps row_taps = {0};
    for (int64_t row = 0, width = geometry->sides[3];
         row < geometry->sides[0] * geometry->sides[1] * geometry->sides[2]; row++) {
        int32_t *values = all_values + row * (width + 2 * MARGIN) + MARGIN, scales[RUN];
        uint16_t *magnitudes = all_magnitudes + row * (width + 2 * MARGIN) + MARGIN;
        find_taps(&grid, row, &row_taps);
        open_row(values, magnitudes, row, width);
        for (int64_t x = 0; masked && x < width; x++)
            values[x] = masked[row * width + x] ? values[x - 1] : values[x];
        for (int64_t x = 0; classes && x < width; x++)
            magnitudes[x] = (uint16_t)MIN(ABS(values[x]), UINT16_MAX);
        for (int64_t start = 0; start < width; start += RUN) {
            int64_t sums[RUN], length = MIN(RUN, width - start);
            if (classes) {
                int32_t any = 0;
                sum_magnitudes(all_magnitudes, &row_taps, start, scales);
                for (int t = 0; t < MARGIN; t++)
                    KEEP_LOOP for (int i = 0; i < RUN; i++) any |= scales[i] +=
                        magnitudes[start + i - 1 - t] * row_taps.scale_weights[t];
                for (int i = 0; any >= SECOND_CLASS && i < length; i++)
                    classes[row * width + start + i] = (uint8_t)class_of(scales[i]);
            } else {
                sum_values(all_values, &row_taps, start, sums);
                for (int t = 0; t < MARGIN; t++)
                    KEEP_LOOP for (int i = 0; i < RUN; i++) sums[i] +=
                        (int64_t)values[start + i - 1 - t] * row_taps.value_weights[t];
                for (int i = 0; i < length; i++)
                    magnitudes[start + i] = error_magnitude(values[start + i], sums[i]);
            }
        }
        nonzero[row] = close_row(values, magnitudes, width);
    }
    return 0;
}

// For fitting weights: at each place, the number itself, those on its left and those at its taps. They are taken from
// `magnitudes` if there are any. The left neighbour stands in for a tap outside the grid.
EXPORT int64_t gather_taps(const Geometry *geometry, const int32_t *taps, const int32_t *values,
                           const uint16_t *magnitudes, const int64_t *places, int64_t count, double *found) {
    int64_t stride = geometry->sides[3] + 2 * MARGIN;
    for (int64_t i = 0; i < count; i++) {
        int64_t row = places[i] / stride, x = places[i] % stride - MARGIN, plane = row / geometry->sides[2];
        int64_t at[3] = {plane / geometry->sides[1], plane % geometry->sides[1], row % geometry->sides[2]};
        for (int64_t t = -1 - MARGIN; t < geometry->taps; t++) {
            int64_t place = places[i] - (t < 0 ? t + 1 + MARGIN : 1);
            const int32_t *tap = taps + MAX(t, 0) * TAP_FIELDS;
            int64_t other = t < 0 ? -1 : row_of(geometry, tap, at, row);
            if (other >= 0 && (other < row || x >= RUN))
                place = other * stride + MARGIN + (x >> (tap[HALVED] >> 3)) - tap[3];
            *found++ = magnitudes ? magnitudes[place] : values[place];
        }
    }
    return 0;
}
