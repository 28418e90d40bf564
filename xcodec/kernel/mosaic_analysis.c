// The encoder's DCT of blocks, and its quick estimate of what they cost. Samples are in quantiser steps.
#include "mosaic.h"

// The coefficients of each tile's block, which lies in a TILE×TILE array of its own, padded to whole DCT blocks.
EXPORT int64_t transform_blocks(float *coefficients, const float *blocks, const Tile *tiles, int64_t count) {
    for (int64_t n = 0; n < count; n++) {
        Row *dct_block = (Row *)(coefficients + (int64_t)tiles[n].first * 64);
        for (int y = 0; y < tiles[n].down; y += 8) {
            for (int x = 0; x < tiles[n].across; x += 8, dct_block += 8) {
                dct(dct_block, blocks + (n * TILE + y) * TILE + x, TILE);
                transpose(dct_block);
            }
        }
    }
    return 0;
}

// log2 to within 0.01, for numbers of at least 1: the exponent, and a parabola through the mantissa.
INLINE void take_log2(Row *x) {
    enum { MANTISSA_BITS = 23, BIAS = 127 }; // Of IEEE 754 binary32.
    Row mantissa = (Row)(((IntRow)*x & ((1 << MANTISSA_BITS) - 1)) | BIAS << MANTISSA_BITS) - 1;
    *x = __builtin_convertvector(((IntRow)*x >> MANTISSA_BITS) - BIAS, Row) + mantissa * (1.3466F - 0.3466F * mantissa);
}

// The number of statistics for each block. `COSTS` in mosaic/search/rate.py describes them and weighs them.
enum { MEASURES = 7 };
// A coefficient below 0.6 steps counts as quantised to zero. This is the square of that.
static const float DEAD_ZONE_POWER = 0.36F;

EXPORT int64_t measure_blocks(float *measures, const float *blocks, int64_t count, int64_t height, int64_t width) {
    const Row columns = {0, 1, 2, 3, 4, 5, 6, 7};
    for (int64_t n = 0; n < count; n++) {
        Row sums[5] = {{0}};
        float means[TILE / 8 + 1][TILE / 8 + 1] = {{0}};
        for (int y = 0; y < height / 8; y++) {
            for (int x = 0; x < width / 8; x++) {
                Row dct_block[8], logs = {0};
                dct(dct_block, blocks + (n * height + 8 * y) * width + 8 * x, width);
                float mean = means[y + 1][x + 1] = dct_block[0][0], above = means[y][x + 1], left = means[y + 1][x];
                float dc_error = x && y   ? mean - (above + left - means[y][x]) * 0.5F - (above + left) * 0.25F
                                 : x || y ? mean - above - left
                                          : 0;
                dct_block[0] = (Row)((IntRow)dct_block[0] & (columns > 0));
                for (int i = 0; i < 8; i++) {
                    Row power = dct_block[i] * dct_block[i], log = 1 + 2 * power;
                    take_log2(&log);
                    IntRow small = power < DEAD_ZONE_POWER;
                    Row lost = (Row)((IntRow)power & small), kept = (Row)((IntRow)(columns * 0 + 1) & ~small);
                    log = (Row)((IntRow)log & ~small);
                    sums[0] += lost;
                    sums[1] += kept;
                    sums[2] += log;
                    sums[3] += kept * (columns + (float)i);
                    logs += log;
                }
                Row whole = {1 + sum_of(&logs), 1 + dc_error * dc_error, 1, 1, 1, 1, 1, 1};
                take_log2(&whole);
                sums[4] += whole;
            }
        }
        float *result = measures + n * MEASURES;
        for (int i = 0; i < 4; i++)
            result[i] = sum_of(&sums[i]);
        result[4] = sums[4][0];
        result[5] = sums[4][1];
        result[6] = (float)(height * width) / 64;
    }
    return 0;
}
