// Frozen: released files depend on what this file computes.
// The mosaic's tiles, and JPEG's 8×8 DCT in floating point.
#ifndef XCODEC_MOSAIC_H
#define XCODEC_MOSAIC_H

#include "kernel.h"

enum { TILE = 64 };

// `TILE_FIELDS` in mosaic/format/tiles.py, which says what each means. Python has checked them.
typedef struct {
    int32_t plane, top, left, size, height, width, down, across, transposed, picked, row_block, thin, mean;
    int32_t first, gain, offset;
    uint8_t cols[TILE], rows[TILE];
} Tile;

// 8·row + column of each position in JPEG's zigzag order.
static const uint8_t ZIGZAG[64] = {0,  1,  8,  16, 9,  2,  3,  10, 17, 24, 32, 25, 18, 11, 4,  5,
                                   12, 19, 26, 33, 40, 48, 41, 34, 27, 20, 13, 6,  7,  14, 21, 28,
                                   35, 42, 49, 56, 57, 50, 43, 36, 29, 22, 15, 23, 30, 37, 44, 51,
                                   58, 59, 52, 45, 38, 31, 39, 46, 53, 60, 61, 54, 47, 55, 62, 63};

INLINE int dct_blocks_in(int side) { return (side + 7) / 8; }

// Vectors of eight numbers. They need only the alignment of one number, so they may point anywhere into an array.
typedef float Row __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t IntRow __attribute__((vector_size(32), aligned(4), may_alias));

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (IntRow){__VA_ARGS__})
#endif

INLINE void transpose(Row x[8]) {
    Row a[8], b[8];
    for (int i = 0; i < 8; i += 2) {
        a[i] = SHUFFLE(x[i], x[i + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        a[i + 1] = SHUFFLE(x[i], x[i + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    for (int i = 0; i < 8; i += 2) {
        int from = (i & 4) + (i >> 1 & 1);
        b[i] = SHUFFLE(a[from], a[from + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        b[i + 1] = SHUFFLE(a[from], a[from + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    for (int i = 0; i < 4; i++) {
        x[i] = SHUFFLE(b[i], b[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        x[i + 4] = SHUFFLE(b[i], b[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

// cos(kπ/16) / 2
static const float C1 = 0.49039264F, C2 = 0.46193977F, C3 = 0.41573481F, C4 = 0.35355339F, C5 = 0.27778512F,
                   C6 = 0.19134172F, C7 = 0.09754516F;

// The part of the DCT between the odd frequencies and the differences of mirrored samples. It is its own transpose.
INLINE void odd_part(Row x[4]) {
    Row a = x[0], b = x[1], c = x[2], d = x[3];
    x[0] = (C1 * a + C3 * b) + (C5 * c + C7 * d);
    x[1] = (C3 * a - C7 * b) - (C1 * c + C5 * d);
    x[2] = (C5 * a - C1 * b) + (C7 * c + C3 * d);
    x[3] = (C7 * a - C5 * b) + (C3 * c - C1 * d);
}

// The orthonormal DCT down each column.
INLINE void dct_down(Row x[8]) {
    Row even[4], odd[4];
    for (int i = 0; i < 4; i++) {
        even[i] = x[i] + x[7 - i];
        odd[i] = x[i] - x[7 - i];
    }
    odd_part(odd);
    Row outer = even[0] + even[3], inner = even[1] + even[2], far = even[0] - even[3], near = even[1] - even[2];
    x[0] = C4 * (outer + inner);
    x[4] = C4 * (outer - inner);
    x[2] = C2 * far + C6 * near;
    x[6] = C6 * far - C2 * near;
    for (int i = 0; i < 4; i++)
        x[2 * i + 1] = odd[i];
}

INLINE void inverse_dct_down(Row x[8]) {
    Row outer = C4 * (x[0] + x[4]), inner = C4 * (x[0] - x[4]), far = C2 * x[2] + C6 * x[6],
        near = C6 * x[2] - C2 * x[6];
    Row even[4] = {outer + far, inner + near, inner - near, outer - far}, odd[4] = {x[1], x[3], x[5], x[7]};
    odd_part(odd);
    for (int i = 0; i < 4; i++) {
        x[i] = even[i] + odd[i];
        x[7 - i] = even[i] - odd[i];
    }
}

// The DCT of the 8×8 samples at `samples`. The coefficients are transposed: x[column][row].
INLINE void dct(Row x[8], const float *samples, int64_t pitch) {
    for (int i = 0; i < 8; i++)
        x[i] = *(const Row *)(samples + i * pitch);
    dct_down(x);
    transpose(x);
    dct_down(x);
}

// The inverse of `dct`, so it takes transposed coefficients.
INLINE void inverse_dct(Row x[8]) {
    inverse_dct_down(x);
    transpose(x);
    inverse_dct_down(x);
}

INLINE float sum_of(const Row *x) {
    return (((*x)[0] + (*x)[1]) + ((*x)[2] + (*x)[3])) + (((*x)[4] + (*x)[5]) + ((*x)[6] + (*x)[7]));
}

// One row of a product: Σ weights[k·stride] · rows[k], where rows are TILE long.
INLINE void combine(float *result, const float *weights, int stride, const float *rows, int count) {
    Row sum[TILE / 8] = {{0}};
    for (int k = 0; k < count; k++)
        for (int x = 0; x < TILE / 8; x++)
            sum[x] += weights[k * stride] * ((const Row *)(rows + k * TILE))[x];
    for (int x = 0; x < TILE / 8; x++)
        ((Row *)result)[x] = sum[x];
}

#endif
