/* The dot products of one icb row with two jka rows, and their terms in the importance, in either precision.
   See _triples/rows.py and _triples/importance.py. */
#ifndef DIAGMC_COLUMN_PRODUCTS_H
#define DIAGMC_COLUMN_PRODUCTS_H

#include "vector_width.h"

typedef struct {
    const char *icb, *jka[2];
    const char *roots; /* the square roots of the weights of the columns */
    int lines;         /* the length of each row, in cache lines */
} RowTrio;

/* With y the icb row and x the n-th jka row, this writes out[n] = Σ_e y_e x_e and out[2 + n] = Σ_e (root_e y_e x_e)².
   Meanwhile it prefetches the rows `ahead` line by line, so that the memory works while the core does. */
typedef void (*ColumnProducts)(const RowTrio *rows, const RowTrio *ahead, double out[4]);

#define DEFINE_COLUMN_PRODUCTS(name, real, bytes, attributes)                                      \
    attributes static inline void name(const RowTrio *rows, const RowTrio *ahead, double out[4]) { \
        typedef real vector __attribute__((vector_size(bytes), aligned(sizeof(real))));            \
        vector sums[4] = {{0}};                                                                    \
        for (int line = 0; line < 64 * rows->lines; line += 64) {                                  \
            __builtin_prefetch(ahead->icb + line);                                                 \
            __builtin_prefetch(ahead->jka[0] + line);                                              \
            __builtin_prefetch(ahead->jka[1] + line);                                              \
            _Pragma("GCC unroll 4") for (int part = 0; part < 64; part += bytes) {                 \
                vector y = *(const vector *)(rows->icb + line + part);                             \
                vector scaled = y * *(const vector *)(rows->roots + line + part);                  \
                for (int n = 0; n < 2; n++) {                                                      \
                    vector x = *(const vector *)(rows->jka[n] + line + part), term = scaled * x;   \
                    sums[n] += y * x;                                                              \
                    sums[2 + n] += term * term;                                                    \
                }                                                                                  \
            }                                                                                      \
        }                                                                                          \
        _Pragma("GCC unroll 4") for (int n = 0; n < 4; n++) {                                      \
            typedef real narrow __attribute__((vector_size(16)));                                  \
            union { vector whole; narrow halves[bytes / 16]; } sum = {sums[n]};                    \
            narrow x = bytes == 16 ? sum.halves[0] : sum.halves[0] + sum.halves[bytes / 16 - 1];   \
            enum { LAST = 16 / sizeof(real) - 1 };                                                 \
            out[n] = LAST == 1 ? x[0] + x[1] : (x[0] + x[1]) + (x[LAST - 1] + x[LAST]);            \
        }                                                                                          \
    }

DEFINE_COLUMN_PRODUCTS(float_columns_portable, float, 16, )
DEFINE_COLUMN_PRODUCTS(float_columns_avx2, float, 32, FOR_AVX2)
DEFINE_COLUMN_PRODUCTS(double_columns_portable, double, 16, )
DEFINE_COLUMN_PRODUCTS(double_columns_avx2, double, 32, FOR_AVX2)

/* Memory sets the pace, so wider vectors gain nothing. */
static inline ColumnProducts choose_column_products(int single, int widest) {
    if (vector_width(widest) >= 4) return single ? float_columns_avx2 : double_columns_avx2;
    return single ? float_columns_portable : double_columns_portable;
}

#endif
