// Frozen: released files depend on what this file computes.
// The learning coder's walk through an array with four axes, row by row.
#include "learning_model.h"

// Cells are kept for the last `ring` rows, which is more than any tap reaches back. Each has `margin` more at both
// ends.
typedef struct {
    int64_t sides[4], is_large, restarts;
    Type type;
    int64_t ring, margin;
} Plan;

// A repeat that is likelier than this has a flag to itself, which takes a fraction of the model's time.
#define FLAGGED (CERTAIN - CERTAIN / 64)
enum { REPEATS_SLOWEST = 8 };

// Points each tap at the cell that it gives for the row's first sample. A tap that would leave the array along an axis
// stays at this row's index on that axis, and moves to the left instead.
static void find_taps(const Plan *plan, const int32_t *offsets, int count, int64_t row, const Cell *cells,
                      const Cell **taps) {
    const int64_t *sides = plan->sides, stride = sides[3] + 2 * plan->margin, own = row % plan->ring;
    int64_t at[3] = {row / sides[2] / sides[1], row / sides[2] % sides[1], row % sides[2]};
    for (const int32_t *offset = offsets; offset < offsets + 4 * count; offset += 4) {
        int64_t back = 0, left = offset[3];
        for (int axis = 0; axis < 3; axis++) {
            bool inside = (uint64_t)(at[axis] - offset[axis]) < (uint64_t)sides[axis];
            back = back * sides[axis] + (inside ? offset[axis] : 0);
            left = inside ? left : ABS(offset[3]) + 1;
        }
        int64_t line = own - MAX(back, 0);
        *taps++ = cells + (line < 0 ? line + plan->ring : line) * stride + plan->margin -
                  CLAMP(left, -plan->margin, plan->margin);
    }
}

// Byte t of the result has a bit for each voter that repeated its own tap t.
INLINE uint32_t votes_of(const Cell *const *taps, int64_t x) {
    uint32_t votes = 0;
    for (int voter = 0; voter < VOTERS; voter++)
        votes |= taps[voter][x].repeats << voter;
    return votes;
}

INLINE int context_of(uint32_t votes, int tap) { return tap << VOTERS | (int)(votes >> 8 * tap & 255); }

INLINE Cell code_cell(IntervalCoder *coder, Direction direction, Size size, const Type *type, Model *model,
                      const Cell *const *taps, int64_t x, uint64_t word) {
    uint32_t votes = votes_of(taps, x), likeliest = 0;
    int chosen = 0;
    for (int t = 0; votes && t < CANDIDATES; t++) {
        uint32_t probability = votes >> 8 * t & 255 ? probability_of(&model->repeats[context_of(votes, t)]) : 0;
        chosen = probability > likeliest ? t : chosen;
        likeliest = MAX(probability, likeliest);
    }
    const Cell *source = taps[chosen] + x;
    Repeat repeat = {source->word, source->value, votes && likeliest <= FLAGGED ? context_of(votes, chosen) : -1};
    if (likeliest > FLAGGED)
        empty_queue(coder, direction, size, type, model);
    Cell cell = likeliest > FLAGGED && code_flag(coder, direction, likeliest, word == repeat.word)
                    ? (Cell){repeat.word, repeat.value, 0, taps[0][x].level * 0.875F + 0x1p-62F, 0}
                    : code_sample(coder, direction, size, type, model, taps, x, repeat, word);
    for (int t = 0; t < CANDIDATES; t++)
        cell.repeats |= (uint32_t)(taps[t][x].word == cell.word) << 8 * t;
    for (int t = 0; votes && t < CANDIDATES; t++)
        adapt_to(&model->repeats[context_of(votes, t)], REPEATS_SLOWEST, cell.repeats >> 8 * t & 1);
    return cell;
}

// The cells left of a row copy the first of the row before, and those right of it copy its last.
INLINE int64_t code_rows(IntervalCoder coder, Direction direction, Size size, const Plan *plan, const int32_t *offsets,
                         const uint8_t *masked, uint64_t *words, Cell *cells, Model *model) {
    const int64_t width = plan->sides[3], margin = plan->margin;
    const Type type = plan->type;
    Cell first = {0};
    start_network(&model->network, inputs_of(size), size.hidden);
    for (int64_t row = 0; row < plan->sides[0] * plan->sides[1] * plan->sides[2]; row++) {
        Cell *line = cells + row % plan->ring * (width + 2 * margin) + margin;
        const Cell *taps[MOST_TAPS];
        if (plan->restarts && row % plan->sides[2] == 0 && model->fitted)
            restart_fits(model);
        find_taps(plan, offsets, size.taps, row, cells, taps);
        for (int64_t i = 1; i <= margin; i++)
            line[-i] = first;
        for (int64_t x = 0, place = row * width; x < width; x++, place++) {
            line[x] = masked && masked[place] ? line[x - 1]
                                              : code_cell(&coder, direction, size, &type, model, taps, x, words[place]);
            if (direction == DECODE)
                words[place] = line[x].word;
        }
        for (int64_t i = 0; i < margin; i++)
            line[width + i] = line[width - 1];
        first = line[0];
    }
    empty_queue(&coder, direction, size, &type, model);
    return finish_intervals(&coder, direction);
}

// The bytes of working memory, which holds the model and then the cells.
EXPORT int64_t learning_memory(const Plan *plan) {
    return (int64_t)sizeof(Model) + plan->ring * (plan->sides[3] + 2 * plan->margin) * (int64_t)sizeof(Cell);
}

// `offsets` has a row for each tap of the model, with its distance back on each axis.
INLINE int64_t code_array(uint8_t *bytes, int64_t length, Direction direction, const Plan *plan, const int32_t *offsets,
                          const uint8_t *masked, uint64_t *words, Model *model) {
    IntervalCoder coder = start_intervals(bytes, length, direction);
    Cell *cells = (Cell *)(model + 1);
    memset(model, 0, sizeof *model);
    return plan->is_large ? code_rows(coder, direction, LARGE, plan, offsets, masked, words, cells, model)
                          : code_rows(coder, direction, SMALL, plan, offsets, masked, words, cells, model);
}

EXPORT int64_t encode_learning(uint8_t *bytes, int64_t length, const Plan *plan, const int32_t *offsets,
                               const uint8_t *masked, uint64_t *words, Model *memory) {
    return code_array(bytes, length, ENCODE, plan, offsets, masked, words, memory);
}

EXPORT int64_t decode_learning(uint8_t *bytes, int64_t length, const Plan *plan, const int32_t *offsets,
                               const uint8_t *masked, uint64_t *words, Model *memory) {
    return code_array(bytes, length, DECODE, plan, offsets, masked, words, memory);
}
