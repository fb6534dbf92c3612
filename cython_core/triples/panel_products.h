/* The product of a few rows with a matrix that was packed beforehand (a panel), in either precision. */
#ifndef DIAGMC_PANEL_PRODUCTS_H
#define DIAGMC_PANEL_PRODUCTS_H

#include <stddef.h>
#include <string.h>

#include "vector_width.h"

/* A panel is stored as [strip][depth][column], where a strip is one cache line of columns. */
#define STRIP_OF(real) (64 / (int)sizeof(real))

/* out[m][STRIP s + l] = Σ_e rows[m][e] panel[s][e][l]. BLAS would pack the panel again for every few rows. */
typedef void (*PanelProduct)(const void *rows, int count, int depth, const void *panel, int strips, void *out,
                             ptrdiff_t out_stride);

#define TILE_CASE(name, m, s) \
    case 4 * m + s: name##_tile(m, s, left, depth, right, target, out_stride, ahead); break;
#define TILE_CASES(name, m) TILE_CASE(name, m, 1) TILE_CASE(name, m, 2) TILE_CASE(name, m, 3)

/* A tile of most_rows × most_strips fills the registers. Rows and strips are dealt out evenly to the tiles. */
#define DEFINE_PANEL_PRODUCT(name, real, bytes, most_rows, most_strips, attributes)                        \
    attributes ALWAYS_INLINE void name##_tile(const int count, const int strips, const real *rows,         \
                                              ptrdiff_t depth, const real *panel, real *out,               \
                                              ptrdiff_t out_stride, const real *ahead) {                   \
        typedef real vector __attribute__((vector_size(bytes), aligned(sizeof(real))));                    \
        enum { STRIP = STRIP_OF(real), PARTS = 64 / bytes, width = STRIP / PARTS };                        \
        if (count > most_rows || strips > most_strips) return;                                             \
        vector sums[most_rows * most_strips * PARTS] = {{0}}, columns[most_strips * PARTS];                \
        const int across = strips * PARTS;                                                                 \
        for (ptrdiff_t e = 0; e < depth; e++) {                                                            \
            __builtin_prefetch(ahead + e * STRIP, 0, 2);                                                   \
            _Pragma("GCC unroll 4") for (int n = 0; n < across; n++)                                       \
                columns[n] = *(const vector *)(panel + (n / PARTS * depth + e) * STRIP + n % PARTS * width); \
            _Pragma("GCC unroll 8") for (int m = 0; m < count; m++)                                        \
                _Pragma("GCC unroll 4") for (int n = 0; n < across; n++)                                   \
                    sums[m * across + n] += rows[m * depth + e] * columns[n];                              \
        }                                                                                                  \
        _Pragma("GCC unroll 8") for (int m = 0; m < count; m++)                                            \
            _Pragma("GCC unroll 4") for (int n = 0; n < across; n++)                                       \
                *(vector *)(out + m * out_stride + n * width) = sums[m * across + n];                      \
    }                                                                                                      \
    attributes static inline void name(const void *rows, int count, int depth, const void *panel,          \
                                       int strips, void *out, ptrdiff_t out_stride) {                      \
        enum { STRIP = STRIP_OF(real) };                                                                   \
        int row_tiles = (count + most_rows - 1) / most_rows, rows_each = count / row_tiles;                \
        int longer = count - rows_each * row_tiles;                                                        \
        for (int strip = 0, wide; strip < strips; strip += wide) {                                         \
            int rest = strips - strip;                                                                     \
            wide = rest <= most_strips ? rest : rest == most_strips + 1 ? (rest + 1) / 2 : most_strips;    \
            const real *right = (const real *)panel + (ptrdiff_t)strip * depth * STRIP, *left = rows;      \
            real *target = (real *)out + strip * STRIP;                                                    \
            for (int tile = 0; tile < row_tiles; tile++) {                                                 \
                int tall = rows_each + (tile < longer);                                                    \
                /* Each of the first tiles fetches one of the strips that come next. */                    \
                const real *ahead = right + (ptrdiff_t)(tile < most_strips ? wide + tile : 0) * depth * STRIP; \
                switch (4 * tall + wide) {                                                                 \
                    TILE_CASES(name, 1) TILE_CASES(name, 2) TILE_CASES(name, 3) TILE_CASES(name, 4)        \
                    TILE_CASES(name, 5) TILE_CASES(name, 6) TILE_CASES(name, 7) TILE_CASES(name, 8)        \
                }                                                                                          \
                left += (ptrdiff_t)tall * depth, target += tall * out_stride;                              \
            }                                                                                              \
        }                                                                                                  \
    }

DEFINE_PANEL_PRODUCT(double_panels_portable, double, 16, 3, 1, )
DEFINE_PANEL_PRODUCT(double_panels_avx2, double, 32, 6, 1, FOR_AVX2)
DEFINE_PANEL_PRODUCT(double_panels_avx512, double, 64, 8, 3, FOR_AVX512)
DEFINE_PANEL_PRODUCT(float_panels_portable, float, 16, 3, 1, )
DEFINE_PANEL_PRODUCT(float_panels_avx2, float, 32, 6, 1, FOR_AVX2)
DEFINE_PANEL_PRODUCT(float_panels_avx512, float, 64, 8, 3, FOR_AVX512)

static inline PanelProduct choose_panel_product(int single, int widest) {
    return single ? WIDEST_OF(float_panels, widest) : WIDEST_OF(double_panels, widest);
}

#endif
