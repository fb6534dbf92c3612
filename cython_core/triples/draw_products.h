/* The numerators of one triple at the second and third order, in one pass over its rows. */
#ifndef DIAGMC_DRAW_PRODUCTS_H
#define DIAGMC_DRAW_PRODUCTS_H

#include "row_products.h"

/* The rows of the `next` triple are fetched line by line meanwhile, which keeps the memory evenly busy. */
typedef void (*DrawProducts)(const double *second, const double *third, const RowPairs *pairs,
                             const RowPairs *next, double out[2]);

#define DEFINE_DRAW_PRODUCTS(name, real, width, attributes)                                            \
    attributes static void name(const double *second, const double *third, const RowPairs *pairs,      \
                                const RowPairs *next, double out[2]) {                                 \
        typedef real vector __attribute__((vector_size(8 * width)));                                   \
        vector totals[2] = {{0}};                                                                      \
        for (int n = 0; n < pairs->count || n < next->count; n++) {                                    \
            int lines = n < pairs->count ? pairs->length[n] : 0;                                       \
            int to_fetch = n < next->count ? next->length[n] : 0;                                      \
            vector sums[3] = {{0}};                                                                    \
            for (int line = 0; line < lines || line < to_fetch; line++) {                              \
                if (line < to_fetch) {                                                                 \
                    fetch_line(second, third, next->left[n] + line);                                   \
                    fetch_line(second, third, next->right[n] + line);                                  \
                }                                                                                      \
                for (int at = 0; line < lines && at < ROW_LANES; at += width) {                        \
                    ptrdiff_t left = (pairs->left[n] + line) * ROW_LANES + at;                         \
                    ptrdiff_t right = (pairs->right[n] + line) * ROW_LANES + at;                       \
                    vector x, y, third_x, third_y;                                                     \
                    memcpy(&x, second + left, sizeof x);                                               \
                    memcpy(&y, second + right, sizeof y);                                              \
                    memcpy(&third_x, third + left, sizeof x);                                          \
                    memcpy(&third_y, third + right, sizeof y);                                         \
                    sums[0] += x * y;                                                                  \
                    sums[1] += third_x * y;                                                            \
                    sums[2] += x * third_y;                                                            \
                }                                                                                      \
            }                                                                                          \
            if (lines) {                                                                               \
                totals[0] += (real)pairs->sign[n] * sums[0];                                           \
                totals[1] += (real)pairs->sign[n] * (sums[1] + sums[2]);                               \
            }                                                                                          \
        }                                                                                              \
        out[0] = out[1] = 0;                                                                           \
        for (size_t lane = 0; lane < sizeof(vector) / sizeof(real); lane++) {                          \
            out[0] += totals[0][lane];                                                                 \
            out[1] += totals[1][lane];                                                                 \
        }                                                                                              \
    }

ALWAYS_INLINE void fetch_line(const double *second, const double *third, ptrdiff_t line) {
    __builtin_prefetch(second + line * ROW_LANES, 0, 2);
    __builtin_prefetch(third + line * ROW_LANES, 0, 2);
}

DEFINE_DRAW_PRODUCTS(draw_products_portable, double, 2, )
DEFINE_DRAW_PRODUCTS(draw_products_avx2, double, 4, FOR_AVX2)
DEFINE_DRAW_PRODUCTS(draw_products_avx512, double, 8, FOR_AVX512)
DEFINE_DRAW_PRODUCTS(single_draw_products_portable, float, 2, )
DEFINE_DRAW_PRODUCTS(single_draw_products_avx2, float, 4, FOR_AVX2)
DEFINE_DRAW_PRODUCTS(single_draw_products_avx512, float, 8, FOR_AVX512)

static inline DrawProducts choose_draw_products(int widest, int single) {
    return single ? WIDEST_OF(single_draw_products, widest) : WIDEST_OF(draw_products, widest);
}

#endif
