// Frozen: released files depend on what this file computes.
// The scan over a chunk's DCT blocks in coding order, which keeps each one's context up to date. The entropy coder and
// the trellis search share it, so the search sees the contexts that the coder will.
#ifndef XCODEC_MOSAIC_SCAN_H
#define XCODEC_MOSAIC_SCAN_H

#include "mosaic_model.h"

// `reference` is as large as a plane of the chunk, with rows of `pitch`. `step` is in quarters.
typedef struct {
    const Tile *tiles;
    int64_t count, pitch, step;
    int16_t *levels;
    int32_t *reference;
    const Tables *tables;
    const int16_t *weights;
} Chunk;

// `SCAN_PARAMETERS` in mosaic/format/levels.py.
#define CHUNK_PARAMETERS                                                                                               \
    const Tile *tiles, int64_t count, int64_t pitch, int64_t step, int16_t *levels, int32_t *reference,                \
        const Tables *tables, const int16_t *weights, int64_t trellis_coded
#define CHUNK ((Chunk){tiles, count, pitch, step, levels, reference, tables, weights})

// The file that includes this one defines both. The function codes or chooses 64 levels, and returns false to stop.
typedef struct Task Task;
INLINE bool visit_dct_block(Task *task, int64_t tile, int16_t *levels, Context *context, Path *path, Model *model,
                            bool trellis_coded);

INLINE void describe_coded(Neighbour *neighbour, const int16_t *levels, int32_t dc_prediction) {
    int32_t quarters[64];
    for (int i = 0; i < 64; i++)
        quarters[i] = 4 * levels[i];
    describe(neighbour, quarters);
    neighbour->quarters[0] = CLAMP(4 * (levels[0] - dc_prediction), -LARGEST_MAGNITUDE, LARGEST_MAGNITUDE);
}

INLINE bool scan_tiles(const Chunk *chunk, Task *task, bool trellis_coded) {
    Model model;
    Neighbour rows[2][TILE / 8 + 1];
    int32_t block[TILE * TILE] = {0};
    load_model(&model, chunk->tables, chunk->weights, units_for(trellis_coded));
    for (const Tile *tile = chunk->tiles; tile < chunk->tiles + chunk->count; tile++) {
        View view = view_of(tile, chunk->reference, chunk->pitch);
        bool placed = tile->size > 0, above = placed && view.top > 0, beside = placed && view.left > 0;
        int64_t first = (int64_t)tile->first * 64;
        for (int y = -1; y < dct_blocks_in(tile->down) && tile->down; y++) {
            for (int x = -1; x < dct_blocks_in(tile->across); x++) {
                Neighbour *own = &rows[y & 1][x + 1], *up = &rows[~y & 1][x + 1];
                const bool known[2] = {y > 0 || above, x > 0 || beside};
                if (y < 0 || x < 0) {
                    *own = (Neighbour){0};
                    if ((y >= 0 || above) && (x >= 0 || beside))
                        describe_outside(own, tile, view, y, x);
                    continue;
                }
                Path path;
                Context context = {.near = {up, own - 1, up - 1},
                                   .features = {compand(&model, 4 * tile->height / tile->down - 4),
                                                compand(&model, 4 * tile->width / tile->across - 4),
                                                compand(&model, (int32_t)chunk->step),
                                                (int16_t)(ONE * (tile->plane > 0)), (int16_t)(ONE * tile->picked),
                                                (int16_t)(ONE * !y), (int16_t)(ONE * !x), (int16_t)(ONE * !known[0]),
                                                (int16_t)(ONE * !known[1])}};
                int16_t *levels = chunk->levels + first;
                start_dct_block(&context, &path, &model, known, units_for(trellis_coded));
                if (!visit_dct_block(task, tile - chunk->tiles, levels, &context, &path, &model, trellis_coded))
                    return false;
                describe_coded(own, levels, context.dc_prediction);
                put_dct_block(block + 8 * (y * TILE + x), levels, tile->gain);
                first += 64;
            }
        }
        if (placed)
            store_reference(tile, view, block);
    }
    return true;
}

// Each kind of quantiser gets its own copy of the loops, in which the model's width is a constant.
INLINE bool scan_chunk(const Chunk *chunk, Task *task, bool trellis_coded) {
    return trellis_coded ? scan_tiles(chunk, task, true) : scan_tiles(chunk, task, false);
}

#endif
