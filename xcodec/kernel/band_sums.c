// Sums and extremes of each band, in one pass. The order of the additions is fixed, so all machines agree.
#include "kernel.h"

// The rows of the result, each with an entry for every band. `measures/sums.py` has the same order.
enum { COUNT, ZEROS, TOTAL, SIZES, SQUARES, LEAST, GREATEST, ROWS };
// A long run of one band is summed in this many lanes, which fill the vector registers.
enum { LANES = 64 };

// Adds value i to entry i of each row. The rows are `stride` apart.
INLINE void add(const double *restrict values, const uint8_t *restrict masked, const double *restrict scales,
                int64_t count, double *restrict sums, int64_t stride) {
#ifndef __clang__
#pragma GCC ivdep
#endif
    for (int64_t i = 0; i < count; i++) {
        bool valid = !masked || !masked[i];
        double value = values[i], least = sums[LEAST * stride + i], greatest = sums[GREATEST * stride + i];
        double scaled = valid ? value * scales[i] : 0;
        sums[COUNT * stride + i] += valid ? 1.0 : 0.0;
        sums[ZEROS * stride + i] += (valid & (value == 0)) ? 1.0 : 0.0;
        sums[TOTAL * stride + i] += scaled;
        sums[SIZES * stride + i] += __builtin_fabs(scaled);
        sums[SQUARES * stride + i] += scaled * scaled;
        sums[LEAST * stride + i] = (valid & (value < least)) ? value : least;
        sums[GREATEST * stride + i] = (valid & (value > greatest)) ? value : greatest;
    }
}

INLINE void add_band(const double *values, const uint8_t *masked, int64_t outer, int64_t bands, int64_t inner,
                     double scale, double *sums) {
    double lanes[ROWS][LANES], scales[LANES];
    int64_t used = MIN(inner, LANES);
    for (int64_t lane = 0; lane < used; lane++) {
        scales[lane] = scale;
        for (int row = 0; row < ROWS; row++)
            lanes[row][lane] = row < LEAST ? 0 : sums[row * bands];
    }
    for (int64_t run = 0; run < outer * bands * inner; run += bands * inner)
        for (int64_t i = 0; i < inner; i += LANES)
            add(values + run + i, masked ? masked + run + i : NULL, scales, MIN(inner - i, LANES), lanes[0], LANES);
    for (int64_t lane = 0; lane < used; lane++) {
        for (int row = 0; row < LEAST; row++)
            sums[row * bands] += lanes[row][lane];
        sums[LEAST * bands] = MIN(sums[LEAST * bands], lanes[LEAST][lane]);
        sums[GREATEST * bands] = MAX(sums[GREATEST * bands], lanes[GREATEST][lane]);
    }
}

INLINE void add_all(const double *values, const uint8_t *masked, int64_t outer, int64_t bands, int64_t inner,
                    const double *scales, double *sums) {
    if (inner == 1)
        for (int64_t at = 0; at < outer * bands; at += bands)
            add(values + at, masked ? masked + at : NULL, scales, bands, sums, bands);
    else
        for (int64_t band = 0; band < bands; band++)
            add_band(values + band * inner, masked ? masked + band * inner : NULL, outer, bands, inner, scales[band],
                     sums + band);
}

// Adds the values that are not masked to `sums`. Both are shaped (outer, bands, inner), and `masked` may be null. The
// totals, sizes and squares are those of each value times its band's scale.
EXPORT int64_t sum_bands(const double *values, const uint8_t *masked, int64_t outer, int64_t bands, int64_t inner,
                         const double *scales, double *sums) {
    if (masked)
        add_all(values, masked, outer, bands, inner, scales, sums);
    else
        add_all(values, NULL, outer, bands, inner, scales, sums);
    return 0;
}
