/* The numerators W and W₃ of one triple, at the second and the third order, in one pass over its rows. */
#ifndef DIAGMC_NUMERATOR_PRODUCTS_H
#define DIAGMC_NUMERATOR_PRODUCTS_H

#include "row_products.h"

/* With x a jka row and y an icb row of the table `second`, and x₃ and y₃ the same rows of `third`, this writes
   out[0] = Σ ± x · y and out[1] = Σ ± (x₃ · y + x · y₃). */
typedef void (*NumeratorProducts)(const double *second, const double *third, const RowPairs *pairs, double out[2]);

#define DEFINE_NUMERATOR_PRODUCTS(name, real, width, attributes)                                       \
    attributes static void name(const double *second, const double *third, const RowPairs *pairs,      \
                                double out[2]) {                                                       \
        typedef real vector __attribute__((vector_size(8 * width)));                                   \
        vector totals[2] = {{0}};                                                                      \
        for (int n = 0; n < pairs->count; n++) {                                                       \
            ptrdiff_t jka = pairs->jka[n] * ROW_LANES, icb = pairs->icb[n] * ROW_LANES;                \
            vector sums[3] = {{0}};                                                                    \
            for (ptrdiff_t at = 0; at < pairs->length[n] * ROW_LANES; at += width) {                   \
                vector x, y, third_x, third_y;                                                         \
                memcpy(&x, second + jka + at, sizeof x);                                               \
                memcpy(&y, second + icb + at, sizeof y);                                               \
                memcpy(&third_x, third + jka + at, sizeof x);                                          \
                memcpy(&third_y, third + icb + at, sizeof y);                                          \
                sums[0] += x * y;                                                                      \
                sums[1] += third_x * y;                                                                \
                sums[2] += x * third_y;                                                                \
            }                                                                                          \
            totals[0] += (real)pairs->sign[n] * sums[0];                                               \
            totals[1] += (real)pairs->sign[n] * (sums[1] + sums[2]);                                   \
        }                                                                                              \
        out[0] = out[1] = 0;                                                                           \
        for (size_t lane = 0; lane < sizeof(vector) / sizeof(real); lane++) {                          \
            out[0] += totals[0][lane];                                                                 \
            out[1] += totals[1][lane];                                                                 \
        }                                                                                              \
    }

DEFINE_NUMERATOR_PRODUCTS(numerators_portable, double, 2, )
DEFINE_NUMERATOR_PRODUCTS(numerators_avx2, double, 4, FOR_AVX2)
DEFINE_NUMERATOR_PRODUCTS(numerators_avx512, double, 8, FOR_AVX512)
DEFINE_NUMERATOR_PRODUCTS(single_numerators_portable, float, 2, )
DEFINE_NUMERATOR_PRODUCTS(single_numerators_avx2, float, 4, FOR_AVX2)
DEFINE_NUMERATOR_PRODUCTS(single_numerators_avx512, float, 8, FOR_AVX512)

static inline NumeratorProducts choose_numerator_products(int widest, int single) {
    return single ? WIDEST_OF(single_numerators, widest) : WIDEST_OF(numerators, widest);
}

#endif
