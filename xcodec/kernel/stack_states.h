// The eight states of the stacks' trellis-coded quantiser. Size k stands for 2k steps in an even state, and for
// 2k - 1 steps, or none, in an odd one.
#ifndef XCODEC_STACK_STATES_H
#define XCODEC_STACK_STATES_H

#include "kernel.h"

// Levels are handled in runs of this many. A run of zeros leaves the state as it was, since its cycles divide 16.
enum { STATES = 8, RUN = 16, CLASSES = 80 };

// By state and by the parity of the size.
static const uint8_t NEXT_STATE[STATES][2] = {{0, 2}, {5, 7}, {1, 3}, {6, 4}, {2, 0}, {4, 6}, {3, 1}, {7, 5}};

#endif
