// Frozen: released files depend on what this file computes.
// The entropy coder of a chunk's levels.
#include "mosaic_scan.h"
#include "range_coder.h"

struct Task {
    Coder coder;
    Direction direction;
    int16_t *trace; // For training, or null: each position's features, number, first output, index and last flag.
};

// One position's hidden units, and the probabilities of the symbols that usually follow NONZERO. Those are found before
// NONZERO is coded, so that the processor need not wait for them after a mispredicted branch. A symbol adapts only its
// own weights, so the order changes nothing.
enum { USUAL = LARGER + 1 };
typedef struct {
    int16_t active[MOST_UNITS];
    int output, units;
    volatile int32_t probabilities[USUAL]; // Otherwise the compiler would put each off until it is needed.
} Position;

INLINE int32_t probability_at(const Model *model, const Position *position, int symbol) {
    return model->tables->probability[logit(model, position->active, position->output + symbol, position->units)];
}

INLINE bool code_symbol(Task *task, Model *model, const Position *position, int symbol, bool bit) {
    int32_t probability =
        symbol > NONZERO && symbol < USUAL ? position->probabilities[symbol] : probability_at(model, position, symbol);
    bit = code_bit(&task->coder, task->direction, (uint32_t)probability, bit);
    adapt(model, position->active, position->output + symbol, (bit * CERTAIN - probability + 8) >> 4, position->units);
    return bit;
}

// When decoding, `levels` starts as zeros. Returns false for a level beyond 16 bits.
INLINE bool visit_dct_block(Task *task, int64_t tile, int16_t *levels, Context *context, Path *path, Model *model,
                            bool trellis_coded) {
    (void)tile;
    Direction direction = task->direction;
    int units = units_for(trellis_coded), last = direction == ENCODE ? 63 : 0;
    while (last && !levels[ZIGZAG[last]])
        last--;
    for (int k = 0; k < 64; k++) {
        Position position;
        position.units = units;
        start_position(context, model, k, units);
        int output = position.output = activate(position.active, context, path, model, k, units),
            dc_prediction = k ? 0 : context->dc_prediction, class = 0;
        int32_t level = levels[ZIGZAG[k]] - dc_prediction,
                index = trellis_coded && k ? (ABS(level) + 1) / 2 : ABS(level);
        bool negative = false, ends = false;
        for (int symbol = NONZERO + 1; symbol < USUAL; symbol++)
            position.probabilities[symbol] = probability_at(model, &position, symbol);
        if (code_symbol(task, model, &position, NONZERO, index)) {
            negative = code_symbol(task, model, &position, NEGATIVE, level < 0);
            while (class < LARGEST_CLASS &&
                   code_symbol(task, model, &position, MIN(LARGER + class, SYMBOLS - 1), index >= least_of(class + 1)))
                class++;
            index = least_of(class) + (int32_t)code_bypass(&task->coder, direction, bypass_bits(class),
                                                           (uint32_t)(index - least_of(class)));
        } else {
            index = 0;
        }
        level = level_of(path, k, index, trellis_coded) * (negative ? -1 : 1);
        if (ABS(level + dc_prediction) > INT16_MAX)
            return false;
        if (direction == DECODE)
            levels[ZIGZAG[k]] = (int16_t)(level + dc_prediction);
        if ((index || !k) && k < 63)
            ends = code_symbol(task, model, &position, index > !!k ? LAST_AFTER_MORE : LAST_AFTER_ONE, k == last);
        if (direction == ENCODE && task->trace) {
            const int16_t facts[4] = {(int16_t)k, (int16_t)output,
                                      (int16_t)(MIN(index, INT16_MAX) * (negative ? -1 : 1)), ends};
            memcpy(task->trace, context->features, sizeof context->features);
            memcpy(task->trace + FEATURES, facts, sizeof facts);
            task->trace += FEATURES + 4;
        }
        if (ends)
            break;
        advance(path, context, k, level, index, trellis_coded);
    }
    return true;
}

INLINE int64_t code_levels(const Chunk *chunk, Task task, bool trellis_coded) {
    return scan_chunk(chunk, &task, trellis_coded) ? finish_coder(&task.coder, task.direction) : -2;
}

EXPORT int64_t encode_mosaic(uint8_t *bytes, int64_t length, CHUNK_PARAMETERS, int16_t *trace) {
    return code_levels(&CHUNK, (Task){start_coder(bytes, length, ENCODE), ENCODE, trace}, trellis_coded);
}

EXPORT int64_t decode_mosaic(uint8_t *bytes, int64_t length, CHUNK_PARAMETERS) {
    return code_levels(&CHUNK, (Task){start_coder(bytes, length, DECODE), DECODE, NULL}, trellis_coded);
}
