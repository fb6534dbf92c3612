/* The numerator of one triple, W = Σ ± row[j, k, a] · row[i, c, b], in three vector widths chosen at run time.
   The rows are defined in _triples/rows.py. */
#ifndef DIAGMC_ROW_PRODUCTS_H
#define DIAGMC_ROW_PRODUCTS_H

#include <stddef.h>
#include <string.h>

#include "vector_width.h"

#define ROW_LANES 8 /* rows are padded and aligned to one cache line, which is one AVX-512 vector */
#define MOST_ROW_PAIRS 18

/* The dot products of one triple. Starts and lengths are in cache lines, so that rows in single precision can be
   passed as if they held doubles. */
typedef struct {
    int count;
    ptrdiff_t jka[MOST_ROW_PAIRS], icb[MOST_ROW_PAIRS];
    int length[MOST_ROW_PAIRS];
    double sign[MOST_ROW_PAIRS];
} RowPairs;

typedef double (*RowProducts)(const double *jka_rows, const double *icb_rows, const RowPairs *pairs);

/* All pairs share the accumulators, so there is one horizontal sum in all. */
#define DEFINE_ROW_PRODUCTS(name, real, width, attributes)                                             \
    attributes static inline double name(const double *jka_rows, const double *icb_rows,               \
                                         const RowPairs *pairs) {                                      \
        typedef real vector __attribute__((vector_size(8 * width)));                                   \
        enum { PARTS = ROW_LANES / width };                                                            \
        vector total = {0};                                                                            \
        for (int n = 0; n < pairs->count; n++) {                                                       \
            const double *jka = jka_rows + pairs->jka[n] * ROW_LANES;                                  \
            const double *icb = icb_rows + pairs->icb[n] * ROW_LANES;                                  \
            vector sums[PARTS] = {{0}};                                                                \
            for (int line = 0; line < pairs->length[n]; line++)                                        \
                for (int part = 0; part < PARTS; part++, jka += width, icb += width) {                 \
                    vector x, y;                                                                       \
                    memcpy(&x, jka, sizeof x);                                                         \
                    memcpy(&y, icb, sizeof y);                                                         \
                    sums[part] += x * y;                                                               \
                }                                                                                      \
            for (int part = 1; part < PARTS; part++) sums[0] += sums[part];                            \
            total += (real)pairs->sign[n] * sums[0];                                                   \
        }                                                                                              \
        double sum = 0;                                                                                \
        for (size_t lane = 0; lane < sizeof total / sizeof(real); lane++) sum += total[lane];          \
        return sum;                                                                                    \
    }

DEFINE_ROW_PRODUCTS(row_products_portable, double, 2, )
DEFINE_ROW_PRODUCTS(row_products_avx2, double, 4, FOR_AVX2)
DEFINE_ROW_PRODUCTS(row_products_avx512, double, 8, FOR_AVX512)
DEFINE_ROW_PRODUCTS(single_row_products_portable, float, 2, )
DEFINE_ROW_PRODUCTS(single_row_products_avx2, float, 4, FOR_AVX2)
DEFINE_ROW_PRODUCTS(single_row_products_avx512, float, 8, FOR_AVX512)

static inline RowProducts choose_row_products(int widest, int single) {
    return single ? WIDEST_OF(single_row_products, widest) : WIDEST_OF(row_products, widest);
}

#endif
