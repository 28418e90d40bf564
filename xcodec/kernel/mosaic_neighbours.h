// Frozen: released files depend on what this file computes.
// What the context model knows of a DCT block's neighbours. Across a tile's border they come from the reference
// samples, which are the blocks coded so far, upsampled to the size of their tiles. All arithmetic is in integers.
#ifndef XCODEC_MOSAIC_NEIGHBOURS_H
#define XCODEC_MOSAIC_NEIGHBOURS_H

#include "mosaic.h"

// The DCT's cosines in units of 2^-12. No row or column sums to 2^13.5 in modulus.
static const int32_t COSINES[8][8] = {
    {1448, 1448, 1448, 1448, 1448, 1448, 1448, 1448},     {2009, 1703, 1138, 400, -400, -1138, -1703, -2009},
    {1892, 784, -784, -1892, -1892, -784, 784, 1892},     {1703, -400, -2009, -1138, 1138, 2009, 400, -1703},
    {1448, -1448, -1448, 1448, 1448, -1448, -1448, 1448}, {1138, -2009, 400, 1703, -1703, -400, 2009, -1138},
    {784, -1892, 1892, -784, -784, 1892, -1892, 784},     {400, -1138, 1703, -2009, 2009, -1703, 1138, -400}};
// Each cosine extrapolated to the border before its first sample, and its slope towards it, in units of 2^-8.
static const int32_t VALUE[8] = {91, 135, 153, 172, 181, 169, 133, 73}, SLOPE[8] = {0, 19, 69, 131, 181, 197, 167, 96};

// Inputs within ±WIDEST keep a transform's sums below 2^30.5. Magnitudes are in quarters of a step, and are clamped to
// LARGEST_MAGNITUDE, the end of the table of logarithms.
enum { WIDEST = 1 << 17, LARGEST_MAGNITUDE = 1023 };

// For each frequency along a border, the value and the slope there, in units of 2^-10: at most 8·2^17·197 < 2^28.
typedef struct {
    int32_t value[8], slope[8];
} Border;

typedef struct {
    Border below, right;
    int32_t quarters[64]; // Within ±LARGEST_MAGNITUDE. For the DC, its difference from the prediction.
    int32_t around[64];   // The sum of the AC magnitudes in the 3×3 round each frequency.
    int32_t total;        // Of the AC magnitudes.
} Neighbour;

// The border after the last row.
INLINE void find_border(Border *border, const IntRow rows[8]) {
    IntRow value = {0}, slope = {0};
    for (int u = 0; u < 8; u++) {
        value += rows[u] * (u & 1 ? -VALUE[u] : VALUE[u]);
        slope += rows[u] * (u & 1 ? SLOPE[u] : -SLOPE[u]);
    }
    *(IntRow *)border->value = value;
    *(IntRow *)border->slope = slope;
}

// Fills in a Neighbour from coefficients in quarters, which are overwritten. The DC's entry in `quarters` is left 0.
INLINE void describe(Neighbour *restrict neighbour, int32_t *restrict coefficients) {
    int32_t magnitudes[8 + 64 + 8] = {0}, total = 0;
    for (int i = 0; i < 64; i++) {
        neighbour->quarters[i] = i ? CLAMP(coefficients[i], -LARGEST_MAGNITUDE, LARGEST_MAGNITUDE) : 0;
        total += magnitudes[8 + i] = ABS(neighbour->quarters[i]);
    }
    neighbour->total = total;
    for (int u = 0; u < 8; u++) {
        IntRow three = ((IntRow *)magnitudes)[u] + ((IntRow *)magnitudes)[u + 1] + ((IntRow *)magnitudes)[u + 2],
               none = {0};
        ((IntRow *)neighbour->around)[u] =
            three + SHUFFLE(three, none, 8, 0, 1, 2, 3, 4, 5, 6) + SHUFFLE(three, none, 1, 2, 3, 4, 5, 6, 7, 8);
    }
    find_border(&neighbour->below, (IntRow *)coefficients);
    transpose((Row *)coefficients);
    find_border(&neighbour->right, (IntRow *)coefficients);
}

// One pass of the DCT or its inverse down the columns, less `shift` bits, and then a transposition.
INLINE void integer_pass(int32_t x[64], bool inverse, int shift) {
    IntRow result[8];
    for (int i = 0; i < 8; i++) {
        IntRow sum = (IntRow){0} + (1 << (shift - 1));
        for (int k = 0; k < 8; k++)
            sum += (inverse ? COSINES[k][i] : COSINES[i][k]) * ((IntRow *)x)[k];
        result[i] = sum >> shift;
    }
    transpose((Row *)result);
    memcpy(x, result, sizeof result);
    for (int i = 0; i < 64; i++)
        x[i] = CLAMP(x[i], -WIDEST, WIDEST);
}

// The reference samples in a tile's own orientation. They are in units of 2^-8 steps, and at most 2^22 with its offset.
typedef struct {
    int32_t *corner;
    int64_t down, across; // Strides.
    int top, left;        // The number of rows above the tile, and of columns to its left, within the chunk.
} View;

INLINE View view_of(const Tile *tile, int32_t *reference, int64_t pitch) {
    int32_t *corner = reference + tile->top * pitch + tile->left;
    return tile->transposed ? (View){corner, 1, pitch, tile->left, tile->top}
                            : (View){corner, pitch, 1, tile->top, tile->left};
}

// Where line j of a block lies in its tile, in 64ths of a pixel. Lines before the block go on at its mean spacing.
INLINE int line_place(int j, int count, int side, const uint8_t *picks) {
    j = MIN(j, count - 1);
    return picks && j >= 0 ? 64 * picks[j] : (2 * j + 1) * (32 * side / count) - 32;
}

// Describes the DCT block at (y, x), where y or x is -1, from reference samples at the block's own spacing.
static void describe_outside(Neighbour *neighbour, const Tile *tile, View view, int y, int x) {
    int64_t rows[8], cols[8];
    int32_t samples[64];
    for (int i = 0; i < 8; i++) {
        int row = (line_place(8 * y + i, tile->down, tile->height, NULL) + 32) >> 6;
        int col = (line_place(8 * x + i, tile->across, tile->width, tile->picked ? tile->cols : NULL) + 32) >> 6;
        rows[i] = MAX(row, -view.top) * view.down;
        cols[i] = MAX(col, -view.left) * view.across;
    }
    for (int i = 0; i < 64; i++)
        samples[i] = view.corner[rows[i >> 3] + cols[i & 7]];
    for (int i = 0; i < 64; i++) // To sixteenths of a step. The gain is at most 8, in units of 2^-8.
        samples[i] =
            CLAMP((CLAMP(samples[i] - tile->offset, -4 * WIDEST, 4 * WIDEST) * tile->gain) >> 12, -WIDEST, WIDEST);
    integer_pass(samples, false, 12);
    integer_pass(samples, false, 14);
    describe(neighbour, samples);
}

// Writes a DCT block's samples, divided by the gain, into its tile's block.
INLINE void put_dct_block(int32_t *block, const int16_t *levels, int32_t gain) {
    int32_t samples[64], inverse_gain = (1 << 20) / gain; // In units of 2^-12, and at most 1.
    for (int i = 0; i < 64; i++)
        samples[i] = levels[i];
    integer_pass(samples, true, 9);
    integer_pass(samples, true, 11);
    for (int i = 0; i < 8; i++)
        *(IntRow *)(block + i * TILE) = (((IntRow *)samples)[i] * inverse_gain) >> 8;
}

// Interpolates `count` rows linearly to `side` rows, and transposes. The first and the last repeat up to the edges.
static void upsample(int32_t *result, const int32_t *rows, int length, int count, int side, const uint8_t *picks) {
    for (int y = 0, j = 0; y < side; y += 8) {
        int before[8], after[8], share[8];
        for (int i = 0; i < 8; i++) {
            while (j + 1 < count && line_place(j + 1, count, side, picks) <= 64 * (y + i))
                j++;
            int from = line_place(j, count, side, picks), to = line_place(j + 1, count, side, picks);
            before[i] = j * TILE;
            after[i] = MIN(j + 1, count - 1) * TILE;
            share[i] = to > from ? MAX(64 * (y + i) - from, 0) * 64 / (to - from) : 0;
        }
        for (int x = 0; x < length; x += 8) {
            IntRow part[8];
            for (int i = 0; i < 8; i++) {
                IntRow first = *(const IntRow *)(rows + before[i] + x), second = *(const IntRow *)(rows + after[i] + x);
                part[i] = first + (((second - first) * share[i]) >> 6);
            }
            transpose((Row *)part);
            for (int i = 0; i < 8; i++)
                *(IntRow *)(result + (x + i) * TILE + y) = part[i];
        }
    }
}

// Upsamples a coded block to its tile, and stores it as reference samples.
static void store_reference(const Tile *tile, View view, int32_t block[TILE * TILE]) {
    int32_t transposed[TILE * TILE];
    if (!tile->down) {
        memset(block, 0, sizeof transposed);
    } else if (tile->down < tile->height || tile->across < tile->width) {
        upsample(transposed, block, tile->across, tile->down, tile->height, NULL);
        upsample(block, transposed, tile->height, tile->across, tile->width, tile->picked ? tile->cols : NULL);
    }
    for (int y = 0; y < tile->height; y += 8) {
        for (int x = 0; x < tile->width; x += 8) {
            IntRow part[8];
            for (int i = 0; i < 8; i++)
                part[i] = *(IntRow *)(block + (y + i) * TILE + x) + tile->offset;
            if (tile->transposed)
                transpose((Row *)part);
            for (int i = 0; i < 8; i++)
                *(IntRow *)(view.corner + y * view.down + x * view.across + i * MAX(view.down, view.across)) = part[i];
        }
    }
}

#endif
