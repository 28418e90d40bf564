// Frozen: released files depend on what this file computes.
// One sample through the learning coder. Least squares predicts its value from coded neighbours, its taps, and a
// network gives the distribution of the error. Both learn from the samples as they are coded, so nothing is stored.
#ifndef XCODEC_LEARNING_MODEL_H
#define XCODEC_LEARNING_MODEL_H

#include "learning_bins.h"
#include "learning_mixture.h"
#include "learning_network.h"
#include "learning_squares.h"

// The size of a model. There are two, and each gets a copy of the code with these as constants.
typedef struct {
    int taps;      // The least squares predicts from this many. With two more, it is a multiple of 8.
    int near_taps; // The same for a second least squares, which forgets sooner, or 0.
    int seen;      // The network sees the errors at this many taps, a multiple of 8.
    int hidden;    // Units in the network's hidden layer, a multiple of 8, or 0.
    int period;    // Batches between two solutions of the least squares.
    float rate;    // The learning rate that the network settles at.
} Size;
#define SMALL ((Size){22, 0, 8, 0, 16, 0x1p-9F})
#define LARGE ((Size){62, 14, 24, 32, 32, 0x1p-12F})

// A sample may repeat one of its first CANDIDATES taps. Whether its first VOTERS taps did the same is the context.
enum { MOST_TAPS = MOST_COLUMNS - 2, CANDIDATES = 4, VOTERS = 6, CONTEXTS = CANDIDATES << VOTERS };

// What is kept of a coded sample.
typedef struct {
    uint64_t word;
    double value;
    float error, level; // The level is a running mean of the sizes of the errors nearby.
    uint32_t repeats;   // Byte t is 1 if the word equals that at tap t.
} Cell;

// The word that a sample is likeliest to repeat. The context is negative if there is none.
typedef struct {
    uint64_t word;
    double value;
    int context;
} Repeat;

// A prediction, and the size of error that the levels nearby suggest. Samples there are `step` = 2^grain apart.
typedef struct {
    double value, near_value;
    int grain;
    float step, level, scale;
} Prediction;

// A sample of the present batch on its way through `code_queue`, which fills in all from `outputs` on.
typedef struct {
    uint64_t word;
    Repeat repeat;
    Prediction prediction;
    float outputs[PARAMETERS], hit;
    int shift, bin;
    int64_t origin;
    Mixture mixture;
    Edges edges;
} Queued;

typedef struct {
    Squares squares, near_squares;
    Network network;
    ZeroBins zero_bins;
    Adaptive repeats[CONTEXTS];
    float spikes[CONTEXTS]; // Added to the spike's log odds.
    float recent;           // A slower level, along the order of coding.
    float usual[2];         // Running means of the logs of the scale and of the prediction's size.
    int64_t count, fitted;  // The samples that were learnt from, and the batches in the least squares.
    Queued queue[BATCH];
    int first, last;  // The part of the queue that is not yet coded.
    uint64_t pending; // A bit for each of that part's contexts, modulo 64.
} Model;

INLINE int inputs_of(Size size) { return size.hidden ? 3 * size.seen + 2 * FLOATS : size.seen + FLOATS; }

// Fills the rows of the least squares with a constant, the first tap's value, and the others' differences from it.
INLINE Prediction predict_sample(Size size, const Type *type, Model *model, const Cell *const *taps, int64_t x) {
    double *row = model->squares.rows[model->count % BATCH], *near = model->near_squares.rows[model->count % BATCH];
    double base = taps[0][x].value;
    // Vectors are put together in registers, since loading one from four fresh stores would stall.
    DOUBLES_AT(row) = (Doubles){1, base, taps[1][x].value - base, taps[2][x].value - base};
    for (int j = DOUBLES; j < size.taps + 2; j += DOUBLES)
        DOUBLES_AT(row + j) = (Doubles){taps[j - 1][x].value, taps[j][x].value, taps[j + 1][x].value,
                                        j + 2 < size.taps ? taps[j + 2][x].value : base} -
                              base;
    double least = type->is_float ? -0x1p41 : 0, most = type->is_float ? 0x1p41 : 0x1p64;
    double value = base + predict(&model->squares, row, size.taps + 2);
    Prediction found = {.value = CLAMP(value, least, most)};
    if (size.near_taps) {
        memcpy(near, row, (size.near_taps + 2) * sizeof *row);
        value = base + predict(&model->near_squares, near, size.near_taps + 2);
        found.near_value = CLAMP(value, least, most);
    }
    found.grain = grain_of(type, found.value);
    found.step = (float)power_of_two(found.grain);
    found.level = (taps[0][x].level + taps[3][x].level) * 0.5F;
    found.scale = found.level + found.step * 0.125F;
    return found;
}

// Bends a number into ±4.
INLINE float squashed(float value) { return rounded(value / (1 + __builtin_fabsf(value) * 0.25F), 1024); }

// The network's inputs, not yet squashed. Lengths are in units of the scale, so one set of weights suits faint and
// bright parts alike.
INLINE void find_inputs(Size size, Model *model, const Cell *const *taps, int64_t x, const Prediction *prediction,
                        Repeat repeat, float *restrict inputs) {
    float inverse = 1 / prediction->scale, errors[MOST_TAPS], logs[FLOATS];
    for (int j = 0; j < size.seen; j += FLOATS)
        FLOATS_AT(errors + j) =
            (Floats){taps[j][x].error,     taps[j + 1][x].error, taps[j + 2][x].error, taps[j + 3][x].error,
                     taps[j + 4][x].error, taps[j + 5][x].error, taps[j + 6][x].error, taps[j + 7][x].error} *
            inverse;
    double value = prediction->value, contrast = 0;
    for (int t = 0; t < CANDIDATES; t++)
        contrast += __builtin_fabs(taps[t][x].value - value);
    float away = repeat.context < 0 ? 0 : (float)(repeat.value - value) * inverse;
    FLOATS_AT(logs) = (Floats){prediction->level, (float)__builtin_fabs(value), (float)contrast * 0.25F, model->recent,
                               taps[2][x].level} +
                      prediction->step * 0.125F;
    KEEP_LOOP for (int j = 0; j < FLOATS; j++) logs[j] = rough_log(logs[j]);
    Floats changes = FLOATS_AT(logs) - (Floats){model->usual[0], model->usual[1], logs[0], logs[0], logs[0]};
    for (int j = 0; j < 2; j++)
        model->usual[j] = rounded(model->usual[j] + changes[j] * 0x1p-10F, 1024);
    FLOATS_AT(inputs) = (Floats){
        changes[0], changes[1], changes[2], changes[3], changes[4], prediction->step * inverse, __builtin_fabsf(away),
        2};
    KEEP_LOOP for (int j = 0; j < size.seen; j++) inputs[FLOATS + j] = __builtin_fabsf(errors[j]) - 1;
    if (size.hidden) {
        const double *row = model->squares.rows[model->count % BATCH];
        float *more = inputs + FLOATS + size.seen, other = (float)(prediction->near_value - value) * inverse * 2;
        float odds = repeat.context < 0 ? 0 : (float)probability_of(&model->repeats[repeat.context]) * 0x1p-15F;
        FLOATS_AT(more) = (Floats){other,
                                   __builtin_fabsf(other),
                                   away,
                                   odds,
                                   taps[1][x].level * inverse,
                                   taps[4][x].level * inverse,
                                   taps[5][x].level * inverse,
                                   taps[6][x].level * inverse};
        KEEP_LOOP for (int j = 0; j < size.seen; j++) more[FLOATS + j] = errors[j];
        KEEP_LOOP for (int j = 0; j < size.seen; j++) more[FLOATS + size.seen + j] =
            (float)(row[j + 2] - (value - row[1])) * inverse * 0.5F;
    }
}

INLINE void learn_batch(Size size, Model *model) {
    int64_t fitted = ++model->fitted;
    train_network(&model->network, inputs_of(size), size.hidden, model->count / BATCH, size.rate);
    add_rows(&model->squares, size.taps + 2);
    if (fitted % size.period == 0 || (fitted & (fitted - 1)) == 0)
        solve(&model->squares, size.taps + 2);
    if (size.near_taps) {
        add_rows(&model->near_squares, size.near_taps + 2);
        solve(&model->near_squares, size.near_taps + 2);
    }
}

// For planes that each relate to those before in a way of their own. The weights serve until the next solution.
INLINE void restart_fits(Model *model) {
    memset(model->squares.gram, 0, sizeof model->squares.gram);
    memset(model->near_squares.gram, 0, sizeof model->near_squares.gram);
    model->fitted = 0;
}

// Both directions share these, which keeps the library small.
static __attribute__((noinline)) void learn_small_batch(Model *model) { learn_batch(SMALL, model); }
static __attribute__((noinline)) void learn_large_batch(Model *model) { learn_batch(LARGE, model); }

// Completes the cell. A sample that the spike explains tells nothing about the predictor or its errors.
INLINE void learn_sample(Size size, Model *model, const Prediction *prediction, double base, bool spiked, Cell *cell) {
    cell->error = (float)flushed(cell->value - prediction->value);
    float miss = __builtin_fabsf(cell->error) + 0x1p-62F;
    cell->level = spiked ? prediction->level : prediction->level + (miss - prediction->level) * 0.5F;
    model->recent += (miss - model->recent) * 0x1p-6F;
    double weight = spiked ? 0 : 1 / (prediction->scale + miss * 0.25F + prediction->step * 0.25F);
    weigh_row(model->squares.rows[model->count % BATCH], size.taps + 2, cell->value - base, weight);
    if (size.near_taps)
        weigh_row(model->near_squares.rows[model->count % BATCH], size.near_taps + 2, cell->value - base, weight);
    if (++model->count % BATCH == 0)
        (size.hidden ? learn_large_batch : learn_small_batch)(model);
}

// The scale spans 16 to 32 bins, unless that would make them narrower than a sample's step. A sample's share of the
// number line starts at its value and leads away from zero, so the centre is half a step further out.
INLINE void place_bins(Direction direction, const Type *type, const Model *model, Queued *own) {
    const Prediction *prediction = &own->prediction;
    const float *odds = own->repeat.context < 0 ? NULL : &model->spikes[own->repeat.context];
    own->shift = MAX(exponent_of(prediction->scale) - 4, prediction->grain);
    double per_bin = power_of_two(-own->shift);
    double centre = (prediction->value + (0.5 - (prediction->value < 0)) * prediction->step) * per_bin;
    own->origin = (int64_t)centre - (centre < 0);
    own->mixture =
        mixture_of(own->outputs, odds, (float)(centre - (double)own->origin), prediction->scale * (float)per_bin);
    if (odds && !type->is_float && own->shift == 0) {
        int64_t distance = bin_of(type, own->repeat.word, 0) - own->origin;
        own->mixture.spike_bin = ABS(distance) < REACH ? (int)distance : SPIKE_BIN;
    }
    if (direction == ENCODE) {
        int64_t distance = bin_of(type, own->word, own->shift) - own->origin;
        own->bin = odds && own->word == own->repeat.word ? own->mixture.spike_bin : (int)CLAMP(distance, -REACH, REACH);
    }
}

INLINE void code_word(IntervalCoder *coder, Direction direction, const Type *type, Model *model, Queued *own) {
    code_interval(coder, direction, MOST_BITS, own->edges.start, own->edges.end);
    uint64_t found = own->bin == SPIKE_BIN    ? own->repeat.word
                     : ABS(own->bin) == REACH ? code_uniform(coder, direction, (int)type->bits, own->word)
                                              : code_within(coder, direction, type, &model->zero_bins,
                                                            own->origin + own->bin, own->shift, own->word);
    if (direction == DECODE)
        own->word = found & UINT64_MAX >> (64 - type->bits);
}

// Each stage is a long chain of dependent operations, so it runs over all queued samples, whose chains then overlap.
// The decoder can queue only one.
INLINE void code_queue(IntervalCoder *coder, Direction direction, Size size, const Type *type, Model *model) {
    const int first = model->first, last = direction == ENCODE ? model->last : first + 1;
    Network *network = &model->network;
    Queued *queue = model->queue;
    KEEP_LOOP for (int n = first; n < last; n++) KEEP_LOOP for (int j = 0; j < inputs_of(size); j++)
        network->units[n][j] = squashed(network->units[n][j]);
    KEEP_LOOP for (int n = first; n < last; n++)
        run_network(network, inputs_of(size), size.hidden, network->units[n], queue[n].outputs);
    KEEP_LOOP for (int n = first; n < last; n++) place_bins(direction, type, model, &queue[n]);
    KEEP_LOOP for (int n = first; n < last; n++) {
        if (direction == ENCODE)
            find_edges(&queue[n].mixture, queue[n].bin, &queue[n].edges);
        else
            queue[n].bin = find_bin(&queue[n].mixture, peek_point(coder, MOST_BITS), &queue[n].edges);
    }
    KEEP_LOOP for (int n = first; n < last; n++) code_word(coder, direction, type, model, &queue[n]);
    KEEP_LOOP for (int n = first; n < last; n++) {
        queue[n].hit = find_slopes(&queue[n].mixture, queue[n].bin, &queue[n].edges, network->slopes[n]);
        if (queue[n].repeat.context >= 0) {
            float *odds = &model->spikes[queue[n].repeat.context];
            *odds = clamped(*odds + network->slopes[n][SPIKE] * 0.125F, 16);
        }
    }
    model->first = model->last = last % BATCH;
    model->pending = 0;
}

static __attribute__((noinline)) void encode_queue(IntervalCoder *shared, bool is_large, Type type, Model *model) {
    IntervalCoder coder = *shared;
    if (is_large)
        code_queue(&coder, ENCODE, LARGE, &type, model);
    else
        code_queue(&coder, ENCODE, SMALL, &type, model);
    *shared = coder;
}

// This must come before anything else is written to the stream.
INLINE void empty_queue(IntervalCoder *coder, Direction direction, Size size, const Type *type, Model *model) {
    if (direction == ENCODE && model->first < model->last)
        encode_queue(coder, size.hidden, *type, model);
}

// Codes or queues the sample at `x` in its row, and returns its cell but for the repeats. Decoding ignores `word`.
// A sample can wait in the queue until the next one needs its spike's share or its context's odds, or the batch is
// full.
INLINE Cell code_sample(IntervalCoder *coder, Direction direction, Size size, const Type *type, Model *model,
                        const Cell *const *taps, int64_t x, Repeat repeat, uint64_t word) {
    uint64_t context = (uint64_t)(repeat.context >= 0) << (repeat.context & 63);
    if (model->pending & context)
        empty_queue(coder, direction, size, type, model);
    model->pending |= context;
    Queued *own = &model->queue[model->last];
    Prediction prediction = predict_sample(size, type, model, taps, x);
    own->word = word, own->repeat = repeat, own->prediction = prediction, own->hit = 0;
    find_inputs(size, model, taps, x, &prediction, repeat, model->network.units[model->last++]);
    if (direction == DECODE)
        code_queue(coder, DECODE, size, type, model);
    else if (model->last == BATCH || (context && word == repeat.word))
        empty_queue(coder, ENCODE, size, type, model);
    Cell cell = {.word = own->word, .value = value_of(type, own->word)};
    learn_sample(size, model, &prediction, taps[0][x].value, own->hit > 0.5F, &cell);
    return cell;
}

#endif
