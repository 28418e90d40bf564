// Frozen: released files depend on what this file computes.
// From levels to tiles.
#include "mosaic.h"

// F = K(J,J)⁻¹ K(J,:), by Cholesky's factors. `covariance` is K, TILE×TILE and positive definite; J has no repeats.
static void predict(float *predictor, const double *covariance, const uint8_t *cols, int rank) {
    double rows[TILE][TILE], factor[TILE][TILE], sum[TILE];
    // Row i of L⁻¹ K(J,:) holds column i of L at J, so the factor comes with the forward substitution.
    // NOLINTBEGIN(clang-analyzer-security.ArrayBound): the rank is below TILE.
    for (int i = 0; i < rank; i++) {
        memcpy(sum, covariance + cols[i] * TILE, sizeof sum);
        for (int k = 0; k < i; k++)
            for (int x = 0; x < TILE; x++)
                sum[x] -= factor[k][i] * rows[k][x];
        double scale = 1 / __builtin_sqrt(sum[cols[i]]);
        for (int x = 0; x < TILE; x++)
            rows[i][x] = sum[x] * scale;
        for (int k = i; k < rank; k++)
            factor[i][k] = rows[i][cols[k]];
    }
    for (int i = rank - 1; i >= 0; i--) {
        memcpy(sum, rows[i], sizeof sum);
        for (int k = i + 1; k < rank; k++)
            for (int x = 0; x < TILE; x++)
                sum[x] -= factor[i][k] * rows[k][x];
        double scale = 1 / factor[i][i];
        for (int x = 0; x < TILE; x++)
            predictor[i * TILE + x] = (float)(rows[i][x] = sum[x] * scale);
    }
    // NOLINTEND(clang-analyzer-security.ArrayBound)
}

// Shaped (count, rank, TILE), for `cols` shaped (count, rank).
EXPORT int64_t predictors(float *result, const double *covariance, const uint8_t *cols, int64_t count, int64_t rank) {
    for (int64_t n = 0; n < count; n++)
        predict(result + n * rank * TILE, covariance, cols + n * rank, (int)rank);
    return 0;
}

static void decode_block(float *block, const Tile *tile, const int16_t *levels, float scale) {
    levels += (int64_t)tile->first * 64;
    for (int y = 0; y < tile->down; y += 8) {
        for (int x = 0; x < tile->across; x += 8, levels += 64) {
            Row dct_block[8];
            for (int i = 0; i < 8; i++)
                for (int j = 0; j < 8; j++)
                    dct_block[i][j] = scale * (float)levels[8 * i + j];
            transpose(dct_block);
            inverse_dct(dct_block);
            for (int i = 0; i < 8; i++)
                *(Row *)(block + (y + i) * TILE + x) = dct_block[i];
        }
    }
}

// `bases` has the even basis for a side and a rank at [side/8 - 1][rank/8 - 1], TILE×TILE.
INLINE const float *even_basis(const float *bases, int side, int rank) {
    return bases + (int64_t)((side / 8 - 1) * 8 + rank / 8 - 1) * TILE * TILE;
}

// Each tile as its column block alone gives it. `planes` starts at the chunk's corner.
EXPORT int64_t reconstruct_tiles(float *planes, int64_t plane_pitch, int64_t pitch, const Tile *tiles, int64_t count,
                                 const int16_t *levels, double step, const double *covariance, const float *bases) {
    float buffers[2][TILE * TILE] = {{0}}, predictor[TILE * TILE];
    for (const Tile *tile = tiles; tile < tiles + count; tile++) {
        float *now = buffers[0], *next = buffers[1];
        double gain = tile->picked ? __builtin_sqrt((double)tile->width / tile->across) : 1;
        decode_block(now, tile, levels, (float)(step / gain));
        if (!tile->down)
            memset(now, 0, sizeof buffers[0]);
        if (tile->down && tile->across < tile->width) {
            if (tile->picked)
                predict(predictor, covariance, tile->cols, tile->across);
            const float *right = tile->picked ? predictor : even_basis(bases, tile->width, tile->across);
            for (int y = 0; y < tile->down; y++)
                combine(now + y * TILE, now + y * TILE, 1, right, tile->across);
        }
        if (tile->down && tile->down < tile->height) {
            for (int y = 0; y < tile->height; y++)
                combine(next + y * TILE, even_basis(bases, tile->height, tile->down) + y, TILE, now, tile->down);
            now = next;
        }
        float *corner = planes + tile->plane * plane_pitch + tile->top * pitch + tile->left;
        for (int y = 0; y < tile->height; y += 8) {
            for (int x = 0; x < tile->width; x += 8) {
                Row dct_block[8];
                for (int i = 0; i < 8; i++)
                    dct_block[i] = *(Row *)(now + (y + i) * TILE + x);
                if (tile->transposed)
                    transpose(dct_block);
                float *place = corner + (tile->transposed ? x * pitch + y : y * pitch + x);
                for (int i = 0; i < 8; i++)
                    *(Row *)(place + i * pitch) = dct_block[i];
            }
        }
    }
    return 0;
}
