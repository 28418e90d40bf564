// Frozen: released files depend on what this file computes.
// The entropy coder of a chunk's levels.
#include "mosaic_scan.h"
#include "range_coder.h"

struct Task {
    Coder coder;
    Direction direction;
    int16_t *trace; // For training, or null: each position's features, number, first output, index and last flag.
};

INLINE bool code_symbol(Task *task, Model *model, const int16_t *active, int output, int units, bool bit) {
    int32_t probability = model->tables->probability[logit(model, active, output, units)];
    bit = code_bit(&task->coder, task->direction, (uint32_t)probability, bit);
    adapt(model, active, output, (bit * CERTAIN - probability + 8) >> 4, units);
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
        int16_t active[MOST_UNITS];
        start_position(context, model, k, units);
        int output = activate(active, context, path, model, k, units), dc_prediction = k ? 0 : context->dc_prediction,
            class = 0;
        int32_t level = levels[ZIGZAG[k]] - dc_prediction,
                index = trellis_coded && k ? (ABS(level) + 1) / 2 : ABS(level);
        bool negative = false, ends = false;
        if (code_symbol(task, model, active, output + NONZERO, units, index)) {
            negative = code_symbol(task, model, active, output + NEGATIVE, units, level < 0);
            while (class < LARGEST_CLASS && code_symbol(task, model, active, output + MIN(LARGER + class, SYMBOLS - 1),
                                                        units, index >= least_of(class + 1)))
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
            ends = code_symbol(task, model, active, output + (index > !!k ? LAST_AFTER_MORE : LAST_AFTER_ONE), units,
                               k == last);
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
