// What the level model knows of a square's neighbours. Across a tile's border they come from the guide: the blocks
// coded so far, stretched over their tiles. All of it is in integers.
#ifndef XCODEC_MOSAIC_GUIDE_H
#define XCODEC_MOSAIC_GUIDE_H

#include "mosaic.h"

// The DCT's cosines in units of 2^-12. No row or column sums to 2^13.5 in modulus.
static const int32_t COSINES[8][8] = {
    {1448, 1448, 1448, 1448, 1448, 1448, 1448, 1448},     {2009, 1703, 1138, 400, -400, -1138, -1703, -2009},
    {1892, 784, -784, -1892, -1892, -784, 784, 1892},     {1703, -400, -2009, -1138, 1138, 2009, 400, -1703},
    {1448, -1448, -1448, 1448, 1448, -1448, -1448, 1448}, {1138, -2009, 400, 1703, -1703, -400, 2009, -1138},
    {784, -1892, 1892, -784, -784, 1892, -1892, 784},     {400, -1138, 1703, -2009, 2009, -1703, 1138, -400}};
// Each cosine's value at the border before its first sample, and its slope towards it, in units of 2^-8.
static const int32_t VALUE[8] = {91, 135, 153, 172, 181, 169, 133, 73}, SLOPE[8] = {0, 19, 69, 131, 181, 197, 167, 96};

// Numbers of at most 2^17 keep a transform's sums below 2^30.5. A size is in quarters, and at most LARGEST_SIZE.
enum { WIDEST = 1 << 17, LARGEST_SIZE = 1023 };

// For each frequency along a border, the value and the slope there, in units of 2^-10: at most 8·2^17·197 < 2^28.
typedef struct {
    int32_t value[8], slope[8];
} Border;

typedef struct {
    Border below, right;
    int32_t quarters[64]; // Clamped to ±LARGEST_SIZE. For the DC, only its difference from the guess.
    int32_t around[64];   // The sum of the AC sizes in the 3×3 round each frequency.
    int32_t total;        // Of the AC sizes.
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

// From a square's coefficients in quarters, which are overwritten. The DC's own entry in `quarters` is left 0.
INLINE void describe(Neighbour *restrict square, int32_t *restrict coefficients) {
    int32_t sizes[8 + 64 + 8] = {0}, total = 0;
    for (int i = 0; i < 64; i++) {
        square->quarters[i] = i ? CLAMP(coefficients[i], -LARGEST_SIZE, LARGEST_SIZE) : 0;
        total += sizes[8 + i] = ABS(square->quarters[i]);
    }
    square->total = total;
    for (int u = 0; u < 8; u++) {
        IntRow three = ((IntRow *)sizes)[u] + ((IntRow *)sizes)[u + 1] + ((IntRow *)sizes)[u + 2], none = {0};
        ((IntRow *)square->around)[u] =
            three + SHUFFLE(three, none, 8, 0, 1, 2, 3, 4, 5, 6) + SHUFFLE(three, none, 1, 2, 3, 4, 5, 6, 7, 8);
    }
    find_border(&square->below, (IntRow *)coefficients);
    transpose((Row *)coefficients);
    find_border(&square->right, (IntRow *)coefficients);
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

// The guide as a tile's block sees it. Values are in units of 2^-8 steps, and at most 2^22 with the tile's offset.
typedef struct {
    int32_t *corner;
    int64_t down, across; // Strides.
    int top, left;        // How far the panel goes on before the tile.
} View;

INLINE View view_of(const Tile *tile, int32_t *guide, int64_t pitch) {
    int32_t *corner = guide + tile->top * pitch + tile->left;
    return tile->transposed ? (View){corner, 1, pitch, tile->left, tile->top}
                            : (View){corner, pitch, 1, tile->top, tile->left};
}

// Where line j of a block lies in its tile, in 64ths of a pixel. Lines before the block go on at its mean spacing.
INLINE int line_place(int j, int count, int side, const uint8_t *picks) {
    j = MIN(j, count - 1);
    return picks && j >= 0 ? 64 * picks[j] : (2 * j + 1) * (32 * side / count) - 32;
}

// The square at (y, x) of the block's own grid, where y or x is -1.
static void look_outside(Neighbour *square, const Tile *tile, View view, int y, int x) {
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
    for (int i = 0; i < 64; i++) // To sixteenths of a level. The gain is at most 8, in units of 2^-8.
        samples[i] =
            CLAMP((CLAMP(samples[i] - tile->offset, -4 * WIDEST, 4 * WIDEST) * tile->gain) >> 12, -WIDEST, WIDEST);
    integer_pass(samples, false, 12);
    integer_pass(samples, false, 14);
    describe(square, samples);
}

// A square's samples, divided by the gain, into the block.
INLINE void put_square(int32_t *block, const int16_t *levels, int32_t gain) {
    int32_t samples[64], loss = (1 << 20) / gain; // In units of 2^-12, and at most 1.
    for (int i = 0; i < 64; i++)
        samples[i] = levels[i];
    integer_pass(samples, true, 9);
    integer_pass(samples, true, 11);
    for (int i = 0; i < 8; i++)
        *(IntRow *)(block + i * TILE) = (((IntRow *)samples)[i] * loss) >> 8;
}

// Stretches `count` rows linearly to `side`, and transposes. The first and the last go on to the tile's edge.
static void stretch(int32_t *result, const int32_t *rows, int length, int count, int side, const uint8_t *picks) {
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
            IntRow square[8];
            for (int i = 0; i < 8; i++) {
                IntRow first = *(const IntRow *)(rows + before[i] + x), second = *(const IntRow *)(rows + after[i] + x);
                square[i] = first + (((second - first) * share[i]) >> 6);
            }
            transpose((Row *)square);
            for (int i = 0; i < 8; i++)
                *(IntRow *)(result + (x + i) * TILE + y) = square[i];
        }
    }
}

static void put_tile(const Tile *tile, View view, int32_t block[TILE * TILE]) {
    int32_t turned[TILE * TILE];
    if (!tile->down) {
        memset(block, 0, sizeof turned);
    } else if (tile->down < tile->height || tile->across < tile->width) {
        stretch(turned, block, tile->across, tile->down, tile->height, NULL);
        stretch(block, turned, tile->height, tile->across, tile->width, tile->picked ? tile->cols : NULL);
    }
    for (int y = 0; y < tile->height; y += 8) {
        for (int x = 0; x < tile->width; x += 8) {
            IntRow square[8];
            for (int i = 0; i < 8; i++)
                square[i] = *(IntRow *)(block + (y + i) * TILE + x) + tile->offset;
            if (tile->transposed)
                transpose((Row *)square);
            for (int i = 0; i < 8; i++)
                *(IntRow *)(view.corner + y * view.down + x * view.across + i * MAX(view.down, view.across)) =
                    square[i];
        }
    }
}

#endif
