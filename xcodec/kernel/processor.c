// Which of the two builds this processor can run. Only the portable build is asked.
#include "kernel.h"

#ifdef __x86_64__
#include <cpuid.h>

// `__builtin_cpu_supports` is always false in a shared library from `zig cc`, so this asks the processor itself.
EXPORT int64_t has_avx2(void) {
    unsigned a = 0, b = 0, c = 0, d = 0;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_AVX))
        return 0;
    __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0)); // NOLINT(portability-no-assembler)
    enum { SSE_AND_AVX_STATE = 6 };                // Bits 1 and 2 of XCR0.
    bool system_saves_registers = (a & SSE_AND_AVX_STATE) == SSE_AND_AVX_STATE;
    return system_saves_registers && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2) && (b & bit_BMI) &&
           (b & bit_BMI2);
}
#else
EXPORT int64_t has_avx2(void) { return 0; }
#endif
