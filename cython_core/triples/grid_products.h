/* Dot products of a few padded rows with many. BLAS would spend longer copying these than multiplying them. */
#ifndef DIAGMC_GRID_PRODUCTS_H
#define DIAGMC_GRID_PRODUCTS_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "vector_width.h"

#define FEW_ROWS 3 /* with four of the many, that fills AVX2's registers */

/* out[n][q] += sign[n] × row[n] · many[q], for n < count. All of `row` must be readable. */
typedef struct {
    int count;
    const char *row[FEW_ROWS];
    char *out[FEW_ROWS];
    double sign[FEW_ROWS];
} FewRows;

/* Steps and lengths are in bytes. */
typedef void (*GridProducts)(const FewRows *few, const char *many, ptrdiff_t step, int count, int length);

/* The processor does not foresee the next rows. They may lie past the array, hence the integer. */
#define FETCH(row, offset) __builtin_prefetch((const void *)((uintptr_t)(row) + (offset)))
#define PAIR_SUMS(x, y) ((quad){x[0], x[2], y[0], y[2]} + (quad){x[1], x[3], y[1], y[3]})

#define DEFINE_GRID_PRODUCTS(name, real, bytes, attributes)                                            \
    attributes static void name(const FewRows *few, const char *many, ptrdiff_t step, int count,       \
                                int length) {                                                          \
        typedef real vector __attribute__((vector_size(bytes)));                                       \
        typedef real quad __attribute__((vector_size(4 * sizeof(real))));                              \
        for (int q = 0; q < count; q += 4) {                                                           \
            const char *rows[4];                                                                       \
            for (int k = 0; k < 4; k++) rows[k] = many + (q + k < count ? q + k : q) * step;           \
            vector sums[FEW_ROWS][4] = {{{0}}}, x[FEW_ROWS], y;                                        \
            for (ptrdiff_t at = 0; at < length; at += bytes) {                                         \
                for (int n = 0; n < FEW_ROWS; n++) x[n] = *(const vector *)(few->row[n] + at);         \
                for (int k = 0; k < 4; k++) {                                                          \
                    y = *(const vector *)(rows[k] + at);                                               \
                    FETCH(rows[k], 4 * step + at);                                                     \
                    for (int n = 0; n < FEW_ROWS; n++) sums[n][k] += x[n] * y;                         \
                }                                                                                      \
            }                                                                                          \
            quad dots[FEW_ROWS];                                                                       \
            _Pragma("GCC unroll 3") for (int n = 0; n < FEW_ROWS; n++) {                               \
                quad folded[4];                                                                        \
                _Pragma("GCC unroll 4") for (int k = 0; k < 4; k++) {                                  \
                    union { vector whole; quad parts[bytes / sizeof(quad)]; } sum = {sums[n][k]};      \
                    folded[k] = sum.parts[0];                                                          \
                    for (size_t part = 1; part < bytes / sizeof(quad); part++)                         \
                        folded[k] += sum.parts[part];                                                  \
                }                                                                                      \
                quad low = PAIR_SUMS(folded[0], folded[1]), high = PAIR_SUMS(folded[2], folded[3]);    \
                dots[n] = PAIR_SUMS(low, high);                                                        \
            }                                                                                          \
            for (int n = 0; n < few->count; n++) {                                                     \
                real *out = (real *)few->out[n] + q;                                                   \
                quad signed_dots = (real)few->sign[n] * dots[n], total;                                \
                if (q + 4 <= count) {                                                                  \
                    memcpy(&total, out, sizeof total);                                                 \
                    total += signed_dots;                                                              \
                    memcpy(out, &total, sizeof total);                                                 \
                } else                                                                                 \
                    for (int k = 0; q + k < count; k++) out[k] += signed_dots[k];                      \
            }                                                                                          \
        }                                                                                              \
    }

DEFINE_GRID_PRODUCTS(grid_products_portable, double, 32, )
DEFINE_GRID_PRODUCTS(grid_products_avx2, double, 32, FOR_AVX2)
DEFINE_GRID_PRODUCTS(grid_products_avx512, double, 64, FOR_AVX512)
DEFINE_GRID_PRODUCTS(single_grid_products_portable, float, 16, )
DEFINE_GRID_PRODUCTS(single_grid_products_avx2, float, 32, FOR_AVX2)
DEFINE_GRID_PRODUCTS(single_grid_products_avx512, float, 64, FOR_AVX512)

static inline GridProducts choose_grid_products(int widest, int single) {
    return single ? WIDEST_OF(single_grid_products, widest) : WIDEST_OF(grid_products, widest);
}

#endif
