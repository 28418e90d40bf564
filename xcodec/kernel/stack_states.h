// The eight states of the stacks' trellis-coded quantiser. Size k stands for 2k steps in an even state, and for
// 2k - 1 steps, or none, in an odd one.
#ifndef XCODEC_STACK_STATES_H
#define XCODEC_STACK_STATES_H

#include "kernel.h"

// Levels are handled in runs of this many. A run of zeros leaves the state as it was, since its cycles divide 16.
enum { STATES = 8, RUN = 16, CLASSES = 80 };

#endif
