// Frozen: released files depend on what this file computes.
// The distribution of a sample's bin: a mixture of two bell curves, and a spike at the bin of a word that may repeat.
#ifndef XCODEC_LEARNING_MIXTURE_H
#define XCODEC_LEARNING_MIXTURE_H

#include "interval_coder.h"
#include "learning.h"

// Bins count from that of the prediction. Those at ±REACH are escapes, which stand for all beyond them too. One more
// comes first, for a spike whose word does not fill a bin.
enum { REACH = 2048, SPIKE_BIN = -REACH - 1 };
// Each bin has LEAST_SHARE of the coder's interval beyond its probability, which outweighs any rounding.
enum { LEAST_SHARE = 2, SHARED = (1 << MOST_BITS) - (1 << 14) };
// The parameters are each curve's log scale, log weight and centre, and the spike's log odds. The last is not used.
enum { SCALES = 0, WEIGHTS = 2, CENTRES = 4, SPIKE = 6, PARAMETERS = 8 };

// Lengths are in bins, and `width` is the unit of the parameters. The weights and the spike add up to 1.
typedef struct {
    float width, weights[2], centres[2], inverse_scales[2], spike;
    int spike_bin;
} Mixture;

// Each curve at a bin's two edges: the distance in scales, the distribution function less 1/2, and the density.
typedef struct {
    Doubles z, below, density;
    uint32_t start, end;
} Edges;

// The prediction lies `fraction` into bin 0. There is a spike only with `odds`, which are added to its parameter.
INLINE Mixture mixture_of(const float *parameters, const float *odds, float fraction, float width) {
    float powers[PARAMETERS];
    FLOATS_AT(powers) = FLOATS_AT(parameters) + (Floats){0.25F, 0.5F, 0, -1.5F, 0, 0, odds ? *odds - 2 : 0, 0};
    KEEP_LOOP for (int j = 0; j < PARAMETERS; j++) powers[j] = rough_exp(clamped(powers[j], 12));
    float curves = powers[WEIGHTS] + powers[WEIGHTS + 1], spike = odds ? curves * powers[SPIKE] : 0;
    float inverse = 1 / (curves + spike);
    Mixture mixture = {.width = width, .spike = spike * inverse, .spike_bin = SPIKE_BIN};
    for (int k = 0; k < 2; k++) {
        mixture.weights[k] = powers[WEIGHTS + k] * inverse;
        mixture.centres[k] = fraction + parameters[CENTRES + k] * width;
        mixture.inverse_scales[k] = 1 / (width * powers[SCALES + k]);
    }
    return mixture;
}

// A curve's distribution function is 1/2 + y / (2 sqrt(1 + y^2)), with y = z (0.8 + CUBIC z^2 + QUINTIC z^4). The first
// is close to a Gaussian, and the second has long tails.
INLINE void find_edges(const Mixture *mixture, int bin, Edges *edges) {
    const Doubles CUBIC = {0.11, 0.11, 0.125, 0.125}, QUINTIC = {0.025, 0.025, 0, 0};
    const float *centres = mixture->centres, *inverses = mixture->inverse_scales, *weights = mixture->weights;
    Doubles z = ((Doubles){0, 1, 0, 1} + (double)bin - (Doubles){centres[0], centres[0], centres[1], centres[1]}) *
                (Doubles){inverses[0], inverses[0], inverses[1], inverses[1]};
    Doubles square = z * z, y = z * (0.8 + square * (CUBIC + square * QUINTIC));
    double roots[DOUBLES];
    DOUBLES_AT(roots) = 1 + y * y;
    KEEP_LOOP for (int i = 0; i < DOUBLES; i++) roots[i] = __builtin_sqrt(roots[i]);
    Doubles half = 0.5 / DOUBLES_AT(roots);
    edges->z = z;
    edges->below = y * half;
    edges->density = (3.2 + square * (12 * CUBIC + square * (20 * QUINTIC))) * (half * half * half);
    Doubles parts = (edges->below + 0.5) * (Doubles){weights[0], weights[0], weights[1], weights[1]};
    uint32_t ends[2];
    for (int i = 0; i < 2; i++) {
        double sum =
            (bin + i > -REACH ? parts[i] + parts[2 + i] : 0) + mixture->spike * (float)(bin + i > mixture->spike_bin);
        ends[i] = (uint32_t)((int32_t)(sum * SHARED) + LEAST_SHARE * (bin + i - SPIKE_BIN));
    }
    edges->start = ends[0];
    edges->end = bin == REACH ? 1 << MOST_BITS : ends[1];
}

// The bin whose interval holds `point`. From a guess it takes Newton's steps, and bisects if those do not settle. How
// it is found is no part of the format.
enum { NEWTON_STEPS = 6 };
INLINE int find_bin(const Mixture *mixture, uint32_t point, Edges *edges) {
    float guess = 0, logit = rough_log((float)point + 1) - rough_log((float)((1 << MOST_BITS) - point));
    for (int k = 0; k < 2; k++)
        guess += mixture->weights[k] * (mixture->centres[k] + 0.42F * logit / mixture->inverse_scales[k]);
    guess += mixture->spike_bin == SPIKE_BIN ? 0 : ((float)mixture->spike_bin + 0.5F) * mixture->spike;
    int low = SPIKE_BIN, high = REACH, bin = (int)(CLAMP(guess, (float)-REACH, (float)REACH) + REACH) - REACH;
    if (mixture->spike_bin == SPIKE_BIN && (float)point < mixture->spike * SHARED)
        bin = SPIKE_BIN;
    for (int tries = 0;; tries++) {
        find_edges(mixture, bin, edges);
        uint32_t share = edges->end - edges->start;
        if (point < edges->start)
            high = bin - 1, bin -= 1 + (int)((edges->start - 1 - point) / share);
        else if (point >= edges->end)
            low = bin + 1, bin += 1 + (int)((point - edges->end) / share);
        else
            return bin;
        bin = tries < NEWTON_STEPS ? CLAMP(bin, low, high) : (low + high) >> 1;
    }
}

// The gradient of the log of the bin's probability by the parameters. Returns the spike's share of that probability.
INLINE float find_slopes(const Mixture *mixture, int bin, const Edges *edges, float *slopes) {
    float inverse = (float)SHARED / (float)(int32_t)(edges->end - edges->start), raw[3][2];
    float hit = bin == mixture->spike_bin ? mixture->spike * inverse : 0, rest = (1 - hit) / (1 - mixture->spike);
    Doubles moments = edges->z * edges->density;
    for (int k = 0; k < 2; k++) {
        float share = mixture->weights[k] * inverse;
        raw[0][k] = (float)(moments[2 * k] - moments[2 * k + 1]) * share;
        raw[1][k] = (float)(edges->below[2 * k + 1] - edges->below[2 * k]) * share - mixture->weights[k] * rest;
        raw[2][k] = (float)(edges->density[2 * k] - edges->density[2 * k + 1]) * share *
                    (mixture->width * mixture->inverse_scales[k]);
    }
    float all[PARAMETERS];
    FLOATS_AT(all) = (Floats){raw[0][0], raw[0][1], raw[1][0], raw[1][1], raw[2][0], raw[2][1], hit - mixture->spike};
    KEEP_LOOP for (int j = 0; j < PARAMETERS; j++) all[j] = rounded(clamped(all[j], 4), 256);
    FLOATS_AT(slopes) = FLOATS_AT(all);
    return hit;
}

#endif
