// Frozen: released files depend on what this file computes.
// A small network that is trained as it runs, by RMSProp. Its outputs are linear in its inputs and its hidden units.
#ifndef XCODEC_LEARNING_NETWORK_H
#define XCODEC_LEARNING_NETWORK_H

#include "learning.h"

enum { MOST_INPUTS = 88, MOST_HIDDEN = 32, OUTPUTS = FLOATS, MOST_UNITS = MOST_INPUTS + MOST_HIDDEN };

// There is a row of weights for each input. `squares` has each weight's running mean of its squared gradients.
typedef struct {
    float weights[MOST_INPUTS * MOST_HIDDEN], squares[MOST_INPUTS * MOST_HIDDEN];
} Layer;

// For each sample of a batch, `units` has the inputs and then the hidden units. `slopes` has the gradient of the
// sample's log probability by the outputs.
typedef struct {
    Layer first, last;
    float units[BATCH][MOST_UNITS], slopes[BATCH][OUTPUTS];
} Network;

// The hidden layer's weights start as pseudo-random numbers. All others start as zeros.
INLINE void start_network(Network *network, int inputs, int hidden) {
    uint32_t state = 1;
    for (int i = 0; i < inputs * hidden; i++) {
        state = state * 1664525 + 1013904223;
        network->first.weights[i] = (float)((int32_t)(state >> 24) - 128) * 0x1p-11F;
    }
}

INLINE void run_network(const Network *network, int inputs, int hidden, float *units, float *outputs) {
    KEEP_LOOP for (int j = 0; j < hidden; j += FLOATS)
        product(units + inputs + j, units, 1, network->first.weights + j, hidden, inputs);
    KEEP_LOOP for (int j = inputs; j < inputs + hidden; j++) units[j] = MAX(units[j], 0);
    product(outputs, units, 1, network->last.weights, OUTPUTS, inputs + hidden);
}

// `fresh` is the share of the new gradient in the running means.
INLINE void train_layer(Layer *layer, const float *units, int count, const float *slopes, int width, float rate,
                        float fresh) {
    float gradients[MOST_INPUTS * MOST_HIDDEN];
    KEEP_LOOP for (int j = 0; j < width; j += FLOATS) KEEP_LOOP for (int i = 0; i < count; i++)
        product(gradients + i * width + j, units + i, MOST_UNITS, slopes + j, width, BATCH);
    KEEP_LOOP for (int i = 0; i < count * width; i++) {
        float square = layer->squares[i] + (gradients[i] * gradients[i] + 0x1p-10F - layer->squares[i]) * fresh;
        float weight = layer->weights[i] + gradients[i] * rough_exp(-0.5F * rough_log(square)) * rate;
        layer->squares[i] = square;
        layer->weights[i] = rounded(clamped(weight, 8), 16);
    }
}

// One step on a batch. `step` counts from 1, and the learning rate falls towards `least_rate`.
INLINE void train_network(Network *network, int inputs, int hidden, int64_t step, float least_rate) {
    float rate = least_rate + 0x1p-5F / __builtin_sqrtf((float)(step + 8)), fresh = 1 / (float)MIN(step, 256);
    if (hidden) {
        float slopes[BATCH * MOST_HIDDEN], transposed[OUTPUTS][MOST_HIDDEN];
        for (int j = 0; j < hidden; j++)
            for (int k = 0; k < OUTPUTS; k++)
                transposed[k][j] = network->last.weights[(inputs + j) * OUTPUTS + k];
        KEEP_LOOP for (int n = 0; n < BATCH; n++) {
            float *own = slopes + n * hidden;
            KEEP_LOOP for (int j = 0; j < hidden; j += FLOATS)
                product(own + j, network->slopes[n], 1, &transposed[0][j], MOST_HIDDEN, OUTPUTS);
            KEEP_LOOP for (int j = 0; j < hidden; j++) own[j] = network->units[n][inputs + j] > 0 ? own[j] : 0;
        }
        train_layer(&network->first, (float *)network->units, inputs, slopes, hidden, 2 * rate, fresh);
    }
    train_layer(&network->last, (float *)network->units, inputs + hidden, (float *)network->slopes, OUTPUTS, rate,
                fresh);
}

#endif
