// The walk over a panel's squares, which chooses their levels, encodes them or decodes them.
#include "mosaic_trellis.h"
#include "range_coder.h"

typedef enum { ENCODING = ENCODE, DECODING = DECODE, CHOOSING = 2 } Task;

// What a walk reads and writes. Those that its task does not need are null.
typedef struct {
    const Tile *tiles;
    int64_t count, pitch, step;
    int16_t *levels;
    int32_t *guide;
    const Tables *tables;
    const int16_t *weights;
    int16_t *trace; // For training: each position's features, then its place, its first output, its index and its end.
    const float *coefficients;
    const Prices *prices;
    float *costs;
} Walk;

INLINE bool decide(Coder *coder, Direction direction, Model *model, const int16_t *active, int output, int units,
                   bool bit) {
    int32_t chance = model->tables->chance[logit(model, active, output, units)];
    bit = code_bit(coder, direction, (uint32_t)chance, bit);
    learn(model, active, output, (bit * CERTAIN - chance + 8) >> 4, units);
    return bit;
}

// When decoding, `levels` starts as zeros. Returns false for a level beyond 16 bits.
INLINE bool code_square(Coder *coder, Direction direction, Walk *walk, int16_t *levels, Context *context, Path *path,
                        Model *model, bool trellis_coded) {
    int units = units_for(trellis_coded), last = direction == ENCODE ? 63 : 0;
    while (last && !levels[ZIGZAG[last]])
        last--;
    for (int k = 0; k < 64; k++) {
        int16_t active[MOST_UNITS];
        start_position(context, model, k, units);
        int output = activate(active, context, path, model, k, units), guess = k ? 0 : context->guess, class = 0;
        int32_t level = levels[ZIGZAG[k]] - guess, index = trellis_coded && k ? (ABS(level) + 1) / 2 : ABS(level);
        bool negative = false, ends = false;
        if (decide(coder, direction, model, active, output + NONZERO, units, index)) {
            negative = decide(coder, direction, model, active, output + NEGATIVE, units, level < 0);
            while (class < LARGEST_CLASS &&
                   decide(coder, direction, model, active, output + MIN(LARGER + class, DECISIONS - 1), units,
                          index >= least_of(class + 1)))
                class++;
            index = least_of(class) +
                    (int32_t)code_plain(coder, direction, plain_bits(class), (uint32_t)(index - least_of(class)));
        } else {
            index = 0;
        }
        level = level_size(path, k, index, trellis_coded) * (negative ? -1 : 1);
        if (ABS(level + guess) > INT16_MAX)
            return false;
        if (direction == DECODE)
            levels[ZIGZAG[k]] = (int16_t)(level + guess);
        if ((index || !k) && k < 63)
            ends = decide(coder, direction, model, active, output + (index > !!k ? LAST_AFTER_MORE : LAST_AFTER_ONE),
                          units, k == last);
        if (direction == ENCODE && walk->trace) {
            const int16_t facts[4] = {(int16_t)k, (int16_t)output,
                                      (int16_t)(MIN(index, INT16_MAX) * (negative ? -1 : 1)), ends};
            memcpy(walk->trace, context->features, sizeof context->features);
            memcpy(walk->trace + FEATURES, facts, sizeof facts);
            walk->trace += FEATURES + 4;
        }
        if (ends)
            break;
        advance(path, context, k, level, index, trellis_coded);
    }
    return true;
}

INLINE void remember(Neighbour *square, const int16_t *levels, int32_t guess) {
    int32_t quarters[64];
    for (int i = 0; i < 64; i++)
        quarters[i] = 4 * levels[i];
    describe(square, quarters);
    square->quarters[0] = CLAMP(4 * (levels[0] - guess), -LARGEST_SIZE, LARGEST_SIZE);
}

INLINE bool walk_tiles(Walk walk, Coder *coder, Task task, bool trellis_coded) {
    Model model;
    Neighbour rows[2][TILE / 8 + 1];
    int32_t block[TILE * TILE] = {0};
    load_model(&model, walk.tables, walk.weights, units_for(trellis_coded));
    for (const Tile *tile = walk.tiles; tile < walk.tiles + walk.count; tile++) {
        View view = view_of(tile, walk.guide, walk.pitch);
        bool guided = tile->size > 0, above = guided && view.top > 0, beside = guided && view.left > 0;
        int64_t first = (int64_t)tile->first * 64;
        for (int y = -1; y < squares_in(tile->down) && tile->down; y++) {
            for (int x = -1; x < squares_in(tile->across); x++) {
                Neighbour *own = &rows[y & 1][x + 1], *up = &rows[~y & 1][x + 1];
                const bool known[2] = {y > 0 || above, x > 0 || beside};
                if (y < 0 || x < 0) {
                    *own = (Neighbour){0};
                    if ((y >= 0 || above) && (x >= 0 || beside))
                        look_outside(own, tile, view, y, x);
                    continue;
                }
                Path path;
                Context context = {.near = {up, own - 1, up - 1},
                                   .features = {soft(&model, 4 * tile->height / tile->down - 4),
                                                soft(&model, 4 * tile->width / tile->across - 4),
                                                soft(&model, (int32_t)walk.step), (int16_t)(ONE * (tile->plane > 0)),
                                                (int16_t)(ONE * tile->picked), (int16_t)(ONE * !y), (int16_t)(ONE * !x),
                                                (int16_t)(ONE * !known[0]), (int16_t)(ONE * !known[1])}};
                int16_t *levels = walk.levels + first;
                start_square(&context, &path, &model, known, units_for(trellis_coded));
                if (task == CHOOSING)
                    walk.costs[tile - walk.tiles] += choose_levels(levels, walk.coefficients + first, context, &path,
                                                                   &model, walk.prices, trellis_coded);
                else if (!code_square(coder, task == ENCODING ? ENCODE : DECODE, &walk, levels, &context, &path, &model,
                                      trellis_coded))
                    return false;
                remember(own, levels, context.guess);
                put_square(block + 8 * (y * TILE + x), levels, tile->gain);
                first += 64;
            }
        }
        if (guided)
            put_tile(tile, view, block);
    }
    return true;
}

INLINE int64_t run(Walk walk, uint8_t *bytes, int64_t length, Task task, bool trellis_coded) {
    Direction direction = task == DECODING ? DECODE : ENCODE;
    Coder coder = start_coder(bytes, length, direction);
    bool whole = trellis_coded ? walk_tiles(walk, &coder, task, true) : walk_tiles(walk, &coder, task, false);
    return !whole ? -2 : task == CHOOSING ? 0 : finish_coder(&coder, direction);
}

// `guide` is as large as a plane of the panel, with rows of `pitch`. `step` is in quarters.
#define WALK_PARAMETERS                                                                                                \
    const Tile *tiles, int64_t count, int64_t pitch, int64_t step, int16_t *levels, int32_t *guide,                    \
        const Tables *tables, const int16_t *weights, int64_t trellis_coded
#define WALK(...) ((Walk){tiles, count, pitch, step, levels, guide, tables, weights, __VA_ARGS__})

EXPORT int64_t encode_mosaic(uint8_t *bytes, int64_t length, WALK_PARAMETERS, int16_t *trace) {
    return run(WALK(trace, NULL, NULL, NULL), bytes, length, ENCODING, trellis_coded);
}

EXPORT int64_t decode_mosaic(uint8_t *bytes, int64_t length, WALK_PARAMETERS) {
    return run(WALK(NULL, NULL, NULL, NULL), bytes, length, DECODING, trellis_coded);
}

// Adds each tile's cost to `costs`.
EXPORT int64_t quantise_mosaic(WALK_PARAMETERS, const float *coefficients, const Prices *prices, float *costs) {
    return run(WALK(NULL, coefficients, prices, costs), NULL, 0, CHOOSING, trellis_coded);
}
