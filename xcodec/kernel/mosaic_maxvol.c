// Alternating h-greedy maxvol on tiles: the paper's Algorithm 5, with the picks of `xcodec.linalg.maxvol_batch`.
#include "mosaic.h"

enum { VECTORS = TILE / 8 };
// Samples are in quantiser steps, so a pivot this small is rounding noise.
static const float LEAST_PIVOT = 1e-12F;

// Subtracts from each other row of the table the multiple of row `slot` that clears its entry at `pick`.
INLINE void eliminate(float table[TILE][TILE], int rank, int slot, int pick) {
    Row unit[VECTORS];
    float scale = 1 / table[slot][pick];
    for (int x = 0; x < VECTORS; x++)
        unit[x] = ((Row *)table[slot])[x] * scale;
    for (int i = 0; i < rank; i++) {
        float factor = table[i][pick];
        for (int x = 0; x < VECTORS; x++)
            ((Row *)table[i])[x] -= factor * unit[x];
    }
    memcpy(table[slot], unit, sizeof unit);
}

// Turns the rank lines of a block into its coefficients on the picks, by Gauss-Jordan. False if they are singular.
static bool solve(float table[TILE][TILE], int rank, const uint8_t *picks) {
    for (int slot = 0; slot < rank; slot++) {
        int best = slot, pick = picks[slot];
        for (int i = slot + 1; i < rank; i++)
            best = __builtin_fabsf(table[i][pick]) > __builtin_fabsf(table[best][pick]) ? i : best;
        if (!(__builtin_fabsf(table[best][pick]) > LEAST_PIVOT))
            return false;
        for (int x = 0; x < VECTORS; x++) {
            Row held = ((Row *)table[slot])[x];
            ((Row *)table[slot])[x] = ((Row *)table[best])[x];
            ((Row *)table[best])[x] = held;
        }
        eliminate(table, rank, slot, pick);
    }
    return true;
}

// Up to h swaps, each at the largest entry outside the lines already used, while the bordered determinant grows.
static bool swap_greedily(float table[TILE][TILE], int rank, uint8_t *picks, int h, float limit) {
    int32_t moduli[TILE][TILE], open[TILE]; // The bits of a float's modulus are ordered as the moduli are.
    bool used[TILE] = {0};
    memset(open, 0xFF, sizeof open);
    for (int i = 0; i < rank; i++)
        open[picks[i]] = 0;
    memcpy(moduli, table, sizeof moduli[0] * (size_t)rank);
    int swaps = 0;
    for (; swaps < MIN(h, rank); swaps++) {
        int slot = 0, pick = 0;
        int32_t largest = 0;
        for (int i = 0; i < rank; i++) {
            int32_t own = 0;
            for (int x = 0; x < TILE; x++)
                own = MAX(own, moduli[i][x] & open[x] & INT32_MAX);
            if (!used[i] && own > largest)
                largest = own, slot = i;
        }
        while ((moduli[slot][pick] & open[pick] & INT32_MAX) != largest && largest)
            pick++;
        if (!largest || !(__builtin_fabsf(table[slot][pick]) > limit))
            break;
        picks[slot] = (uint8_t)pick;
        used[slot] = true;
        open[pick] = 0;
        eliminate(table, rank, slot, pick);
    }
    return swaps > 0;
}

// `picks` is shaped (count, 2, rank): each tile's rows and then its columns. It holds the start, and gets the result.
EXPORT int64_t maxvol_tiles(uint8_t *picks, const float *tiles, int64_t count, int64_t height, int64_t width,
                            int64_t rank, int64_t h, double tol, int64_t most_solves) {
    float table[TILE][TILE];
    for (int64_t n = 0; n < count; n++, tiles += height * width, picks += 2 * rank) {
        for (int turn = 0, settled = 0; turn < most_solves && settled < 2; turn++) {
            bool of_rows = turn % 2 == 0;
            uint8_t *own = of_rows ? picks : picks + rank, *other = of_rows ? picks + rank : picks;
            memset(table, 0, sizeof table[0] * (size_t)rank);
            for (int i = 0; i < rank; i++)
                for (int x = 0; x < (of_rows ? height : width); x++)
                    table[i][x] = tiles[of_rows ? x * width + other[i] : other[i] * width + x];
            if (!solve(table, (int)rank, own))
                break;
            settled = swap_greedily(table, (int)rank, own, (int)h, (float)(1 + tol)) ? 0 : settled + 1;
        }
    }
    return 0;
}

// What is left of each tile's energy once its 1, 2, … `most` strongest rows are projected out, one after another.
EXPORT int64_t left_by_rank(float *energies, const float *tiles, int64_t count, int64_t height, int64_t width,
                            int64_t most) {
    for (int64_t n = 0; n < count; n++) {
        Row rest[TILE][VECTORS] = {{{0}}}, unit[VECTORS] = {{0}};
        for (int y = 0; y < height; y++)
            memcpy(rest[y], tiles + (n * height + y) * width, sizeof(float) * (size_t)width);
        for (int rank = 0; rank <= most; rank++) {
            float total = 0, largest = 1e-6F;
            int strongest = 0;
            for (int y = 0; y < height; y++) {
                Row along = {0}, energy = {0};
                for (int x = 0; x < VECTORS; x++)
                    along += rest[y][x] * unit[x];
                float share = sum_of(&along);
                for (int x = 0; x < VECTORS; x++) {
                    rest[y][x] -= share * unit[x];
                    energy += rest[y][x] * rest[y][x];
                }
                float own = sum_of(&energy);
                total += own;
                if (own > largest)
                    largest = own, strongest = y;
            }
            for (int x = 0; x < VECTORS; x++)
                unit[x] = rest[strongest][x] / __builtin_sqrtf(largest);
            if (rank)
                energies[n * most + rank - 1] = total;
        }
    }
    return 0;
}
