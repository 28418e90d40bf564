// Frozen: released files depend on what this file computes.
// A linear predictor, fitted by weighted least squares to the samples coded so far, with the older ones fading.
#ifndef XCODEC_LEARNING_SQUARES_H
#define XCODEC_LEARNING_SQUARES_H

#include "learning.h"

enum { MOST_COLUMNS = 64 };

// A row has `columns` entries: the features, and last the number that they predict.
typedef struct {
    double weights[MOST_COLUMNS];
    double rows[BATCH][MOST_COLUMNS];
    double gram[MOST_COLUMNS][MOST_COLUMNS];                                       // Only the upper triangle counts.
    double upper[MOST_COLUMNS][MOST_COLUMNS], factors[MOST_COLUMNS][MOST_COLUMNS]; // Room for the elimination.
} Squares;

// The last weight is 0.
INLINE double predict(const Squares *squares, const double *row, int columns) {
    Doubles sums = DOUBLES_AT(row) * DOUBLES_AT(squares->weights);
    for (int j = DOUBLES; j < columns; j += DOUBLES)
        sums += DOUBLES_AT(row + j) * DOUBLES_AT(squares->weights + j);
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

// Completes a row, and scales it by the square root of its weight in the fit.
INLINE void weigh_row(double *row, int columns, double predicted, double root) {
    for (int j = 0; j < columns; j += DOUBLES)
        DOUBLES_AT(row + j) *= root;
    row[columns - 1] = predicted * root;
}

// Adds the products of a batch of rows, in tiles of 4 by 8 that stay in the registers.
INLINE void add_rows(Squares *squares, int columns) {
    for (int i = 0; i < columns; i += 4)
        for (int j = i / 8 * 8; j < columns; j += 8) {
            Doubles tile[4][2];
            for (int k = 0; k < 8; k++)
                tile[k / 2][k % 2] = DOUBLES_AT(&squares->gram[i + k / 2][j + k % 2 * DOUBLES]);
            KEEP_LOOP for (int n = 0; n < BATCH; n++) for (int k = 0; k < 8; k++) tile[k / 2][k % 2] +=
                squares->rows[n][i + k / 2] * DOUBLES_AT(&squares->rows[n][j + k % 2 * DOUBLES]);
            for (int k = 0; k < 8; k++)
                DOUBLES_AT(&squares->gram[i + k / 2][j + k % 2 * DOUBLES]) = tile[k / 2][k % 2];
        }
}

// Gaussian elimination on the normal equations with a ridge. Then the sums fade by an eighth.
INLINE void solve(Squares *squares, int columns) {
    double (*upper)[MOST_COLUMNS] = squares->upper, (*factors)[MOST_COLUMNS] = squares->factors;
    int last = columns - 1;
    KEEP_LOOP for (int i = 0; i < last; i++) {
        double *sums = squares->gram[i], own = sums[i], ridge = own * 0x1p-40 + 1;
        sums[i] += ridge;
        KEEP_LOOP for (int j = i / 8 * 8; j < columns; j += 8) {
            Doubles low = DOUBLES_AT(sums + j), high = DOUBLES_AT(sums + j + DOUBLES);
            KEEP_LOOP for (int k = 0; k < i; k++) {
                low -= factors[k][i] * DOUBLES_AT(&upper[k][j]);
                high -= factors[k][i] * DOUBLES_AT(&upper[k][j + DOUBLES]);
            }
            DOUBLES_AT(&upper[i][j]) = low, DOUBLES_AT(&upper[i][j + DOUBLES]) = high;
        }
        sums[i] = own;
        double inverse = 1 / MAX(upper[i][i], ridge);
        KEEP_LOOP for (int j = i / 8 * 8; j < columns; j += DOUBLES) {
            DOUBLES_AT(&factors[i][j]) = DOUBLES_AT(&upper[i][j]) * inverse;
            DOUBLES_AT(sums + j) = DOUBLES_AT(sums + j) * 0.875 + 0x1.8p-8 - 0x1.8p-8;
        }
    }
    KEEP_LOOP for (int i = last - 1; i >= 0; i--) {
        double weight = factors[i][last];
        KEEP_LOOP for (int j = last - 1; j > i; j--) weight -= factors[i][j] * squares->weights[j];
        squares->weights[i] = __builtin_fabs(weight) < 0x1p20 ? flushed(weight) : 0;
    }
}

#endif
