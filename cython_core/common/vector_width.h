/* Vector code is compiled for each instruction set, and chosen at run time. */
#ifndef DIAGMC_VECTOR_WIDTH_H
#define DIAGMC_VECTOR_WIDTH_H

#define ALWAYS_INLINE static inline __attribute__((always_inline))

#if defined(__x86_64__)
#define FOR_AVX2 __attribute__((target("avx2,fma")))
#define FOR_AVX512 __attribute__((target("avx512f,fma")))
#else
#define FOR_AVX2
#define FOR_AVX512
#endif

/* The doubles in this CPU's widest vector, at most `widest`: 8 for AVX-512, 4 for AVX2, else 2. */
static inline int vector_width(int widest) {
#if defined(__x86_64__)
    if (widest >= 8 && __builtin_cpu_supports("avx512f")) return 8;
    if (widest >= 4 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 4;
#endif
    (void)widest;
    return 2;
}

/* Of the functions name_avx512, name_avx2 and name_portable. */
#define WIDEST_OF(name, widest) \
    (vector_width(widest) == 8 ? name##_avx512 : vector_width(widest) == 4 ? name##_avx2 : name##_portable)

#endif
