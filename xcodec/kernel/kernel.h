// Frozen: released files depend on what this file computes.
// What every file of the kernel shares. The kernel allocates nothing and keeps no state: Python passes in all arrays.
// It is compiled without fused multiply-adds and calls no libm, so its floating point is the same on every machine.
#ifndef XCODEC_KERNEL_H
#define XCODEC_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

// For a function that serves several modes. Each caller gets a copy without the branches of the other modes.
#define INLINE static inline __attribute__((always_inline))

// GCC does not vectorise a short loop that it has already unrolled.
#if defined(__GNUC__) && !defined(__clang__)
#define KEEP_LOOP _Pragma("GCC unroll 1")
#else
#define KEEP_LOOP
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLAMP(value, low, high) MIN(MAX(value, low), high)
#define ABS(value) ((value) < 0 ? -(value) : (value))

_Static_assert(-1 >> 1 == -1, "the format's right shifts round down");

// The trellis-coded quantiser's next state, by state and by the parity of the quantisation index. Index k stands for
// the level 2k in an even state, and for 2k - 1, or 0 if k is 0, in an odd state.
enum { STATES = 8 };
static const uint8_t NEXT_STATE[STATES][2] = {{0, 2}, {5, 7}, {1, 3}, {6, 4}, {2, 0}, {4, 6}, {3, 1}, {7, 5}};

INLINE int bit_length(uint32_t value) { return value ? 32 - __builtin_clz(value) : 0; }

#endif
