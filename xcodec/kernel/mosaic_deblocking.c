// Frozen: released files depend on what this file computes.
// The deblocking filter, and the colour transform from planes to samples.
#include "mosaic.h"

// The filter works on cells of this size, which stay in the cache, with a margin of 8 before them and 16 after. The
// coarse estimate is made on a plane that is REDUCTION times smaller each way.
enum { CELL_HEIGHT = 128, CELL_WIDTH = 256, PITCH = CELL_WIDTH + 24, CELL = (CELL_HEIGHT + 24) * PITCH, REDUCTION = 4 };

INLINE int64_t mirrored(int64_t at, int64_t side) {
    while (at < 0 || at >= side)
        at = at < 0 ? -1 - at : 2 * side - 1 - at;
    return at;
}

// Estimates the quantisation noise in the cell of `rows`×`cols` at (top, left). On each shifted grid of DCT blocks it
// keeps c·max(0, 1 − c²/threshold²) of each AC coefficient c, and it averages over the grids. `scratch` holds two
// cells. The result lies in it, with rows of PITCH.
static float *cell_noise(float *scratch, const float *plane, int64_t height, int64_t width, int64_t top, int64_t left,
                         int rows, int cols, const uint8_t *shifts, int64_t count, float threshold) {
    const IntRow all_but_first = {0, -1, -1, -1, -1, -1, -1, -1};
    const float share = 1 / (float)count, fall = share / (threshold * threshold);
    float *noise = scratch + CELL;
    rows = 8 * dct_blocks_in(rows), cols = 8 * dct_blocks_in(cols);
    for (int y = 0; y < rows + 16; y++) {
        const float *line = plane + mirrored(top + y - 8, height) * width;
        int inside = (int)MIN(cols, width - left);
        memcpy(scratch + y * PITCH + 8, line + left, sizeof(float) * (size_t)inside);
        for (int x = 0; x < cols + 16; x += x == 7 ? inside + 1 : 1)
            scratch[y * PITCH + x] = line[mirrored(left + x - 8, width)];
    }
    memset(noise, 0, sizeof(float) * PITCH * (size_t)(rows + 16));
    for (int y = 0; y <= rows; y += 8) {
        for (const uint8_t *shift = shifts; shift < shifts + 2 * count; shift += 2) {
            for (int at = (y + shift[0]) * PITCH + shift[1], end = at + cols; at <= end; at += 8) {
                Row dct_block[8];
                dct(dct_block, scratch + at, PITCH);
                dct_block[0] = (Row)((IntRow)dct_block[0] & all_but_first);
                for (int i = 0; i < 8; i++) {
                    Row weight = share - fall * dct_block[i] * dct_block[i];
                    dct_block[i] *= (Row)((IntRow)weight & ~((IntRow)weight >> 31));
                }
                inverse_dct(dct_block);
                for (int i = 0; i < 8; i++)
                    *(Row *)(noise + at + i * PITCH) += dct_block[i];
            }
        }
    }
    return noise + 8 * PITCH + 8;
}

// The same estimate for the plane downsampled by 4×4 means. `reduced` and `noise` have that smaller size.
EXPORT int64_t coarse_noise(float *noise, float *reduced, float *scratch, const float *plane, int64_t height,
                            int64_t width, const uint8_t *shifts, int64_t count, double threshold) {
    int64_t rows = height / REDUCTION, cols = width / REDUCTION;
    for (int64_t y = 0; y < rows; y++) {
        for (int64_t x = 0; x < width; x += 8) {
            Row sum = {0};
            for (int i = 0; i < REDUCTION; i++)
                sum += *(const Row *)(plane + (REDUCTION * y + i) * width + x);
            for (int i = 0; i < 8; i += REDUCTION)
                reduced[y * cols + (x + i) / REDUCTION] = (sum[i] + sum[i + 1] + sum[i + 2] + sum[i + 3]) / 16;
        }
    }
    for (int64_t top = 0; top < rows; top += CELL_HEIGHT) {
        for (int64_t left = 0; left < cols; left += CELL_WIDTH) {
            int down = (int)MIN(CELL_HEIGHT, rows - top), across = (int)MIN(CELL_WIDTH, cols - left);
            const float *cell = cell_noise(scratch, reduced, rows, cols, top, left, down, across, shifts, count,
                                           (float)threshold / REDUCTION);
            for (int y = 0; y < down; y++)
                memcpy(noise + (top + y) * cols + left, cell + y * PITCH, sizeof(float) * (size_t)across);
        }
    }
    return 0;
}

// Row y of the coarse noise, upsampled bilinearly, from `left` on.
INLINE void upsample_row(float *line, const float *coarse, int64_t rows, int64_t cols, int64_t y, int64_t left,
                         int count) {
    float cells[CELL_WIDTH / REDUCTION + 2], share = (float)((y + 2) % REDUCTION) / 4 + 0.125F;
    const float *upper = coarse + MAX((y + 2) / REDUCTION - 1, 0) * cols,
                *lower = coarse + MIN((y + 2) / REDUCTION, rows - 1) * cols;
    int64_t first = left / REDUCTION, ends[2] = {MAX(first - 1, 0), MIN(first + count / REDUCTION, cols - 1)};
    for (int x = 0; x < count / REDUCTION; x++)
        cells[x + 1] = upper[first + x] + share * (lower[first + x] - upper[first + x]);
    for (int i = 0; i < 2; i++)
        cells[i * (count / REDUCTION + 1)] = upper[ends[i]] + share * (lower[ends[i]] - upper[ends[i]]);
    const Row shares[4] = {{0.375F, 0.125F},
                           {0.625F, 0.875F, 0.875F, 0.625F, 0.375F, 0.125F},
                           {0, 0, 0.125F, 0.375F, 0.625F, 0.875F, 0.875F, 0.625F},
                           {0, 0, 0, 0, 0, 0, 0.125F, 0.375F}};
    for (int x = 0; x < count; x += 8) {
        const float *near = cells + x / REDUCTION;
        *(Row *)(line + x) = (near[0] * shares[0] + near[1] * shares[1]) + (near[2] * shares[2] + near[3] * shares[3]);
    }
}

// Writes one cell of a plane, less its weighted noise estimates, into `result` with rows of CELL_WIDTH. To fit the
// weights, the encoder passes `moments` and has the source's cell in `result`. The sums of fine², fine·coarse, coarse²,
// fine·error and coarse·error are then added to `moments`, and `result` is left as it is.
EXPORT int64_t deblock_cell(float *result, double *moments, float *scratch, const float *plane, const float *coarse,
                            int64_t height, int64_t width, int64_t top, int64_t left, int64_t rows, int64_t cols,
                            const uint8_t *shifts, int64_t count, double threshold, double fine_weight,
                            double coarse_weight) {
    const float *fine =
        cell_noise(scratch, plane, height, width, top, left, (int)rows, (int)cols, shifts, count, (float)threshold);
    for (int y = 0; y < rows; y++) {
        float wide[CELL_WIDTH];
        Row sums[5] = {{0}};
        upsample_row(wide, coarse, height / REDUCTION, width / REDUCTION, top + y, left, (int)cols);
        for (int x = 0; x < cols; x += 8) {
            Row a = *(const Row *)(fine + y * PITCH + x), b = *(Row *)(wide + x),
                *own = (Row *)(result + y * CELL_WIDTH + x);
            Row value = *(const Row *)(plane + (top + y) * width + left + x);
            if (moments)
                sums[0] += a * a, sums[1] += a * b, sums[2] += b * b, sums[3] += a * (value - *own),
                    sums[4] += b * (value - *own);
            else
                *own = value - (float)fine_weight * a - (float)coarse_weight * b;
        }
        for (int i = 0; moments && i < 5; i++)
            moments[i] += sum_of(&sums[i]);
    }
    return 0;
}

// From each plane's cell, CELL_HEIGHT×CELL_WIDTH, to pixels: bytes, or the floats from which those are rounded.
// `mixing` has a row for each plane and then the origin.
INLINE void mix(uint8_t *bytes, float *floats, int64_t pitch, const float *cells, int64_t rows, int64_t cols,
                const float *mixing, int channels) {
    float own[5][4] = {{0}};
    for (int i = 0; i < (channels + 1) * channels; i++)
        own[i / channels][i % channels] = mixing[i];
    for (int64_t y = 0; y < rows; y++) {
        float line[4][CELL_WIDTH];
        for (int j = 0; j < channels; j++) {
            for (int x = 0; x < cols; x++) {
                float value = own[channels][j];
                for (int c = 0; c < channels; c++)
                    value += own[c][j] * cells[(c * CELL_HEIGHT + y) * CELL_WIDTH + x];
                line[j][x] = value > 0 ? MIN(value, 255) : 0;
            }
        }
        // Adding 2^23 leaves the nearest whole number, or the even one of two, in the lowest bits.
        for (int x = 0; bytes && x < cols; x++)
            for (int j = 0; j < channels; j++)
                bytes[y * pitch + x * channels + j] = (uint8_t)(int32_t)(line[j][x] + 0x1p23F);
        for (int x = 0; floats && x < cols; x++)
            for (int j = 0; j < channels; j++)
                floats[y * pitch + x * channels + j] = line[j][x];
    }
}

EXPORT int64_t mix_cell(uint8_t *bytes, float *floats, int64_t pitch, const float *cells, int64_t rows, int64_t cols,
                        const float *mixing, int64_t channels) {
    if (channels == 3) // The usual case gets loops of its own, which the compiler can unroll.
        mix(bytes, floats, pitch, cells, rows, cols, mixing, 3);
    else
        mix(bytes, floats, pitch, cells, rows, cols, mixing, (int)MIN(channels, 4));
    return 0;
}
