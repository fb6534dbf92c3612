/* Products of elements that symmetry or distance makes tiny are subnormal, and x86 is slow at those. */
#ifndef DIAGMC_SUBNORMALS_H
#define DIAGMC_SUBNORMALS_H

#if defined(__x86_64__)
#include <xmmintrin.h>

/* Treat subnormal numbers as 0 on this thread, until `restore_subnormals` is given what this returns. */
static inline unsigned flush_subnormals(void) {
    unsigned before = _mm_getcsr();
    _mm_setcsr(before | 0x8040); /* the bits flush-to-zero and denormals-are-zero */
    return before;
}
static inline void restore_subnormals(unsigned before) { _mm_setcsr(before); }
#else
static inline unsigned flush_subnormals(void) { return 0; }
static inline void restore_subnormals(unsigned before) { (void)before; }
#endif

#endif
