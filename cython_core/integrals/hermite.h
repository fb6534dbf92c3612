/* Repulsion integrals between one shell pair and eight others, by the McMurchie-Davidson scheme:
 *
 *     (f|g) = Σ E_bra[t][f] R[t + u] E_ket[g][u]
 *
 * summed over primitive pairs and their Hermite Gaussians t and u. Each lane of a vector is one ket.
 * The tables are described in _integrals/basis/repulsion.py.
 */
#ifndef DIAGMC_HERMITE_H
#define DIAGMC_HERMITE_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "vector_width.h"

#define KET_LANES 8
#define BRA_BLOCK 4 /* the functions of a bra, if several, are padded to a multiple of this */
#define BOYS_PER_UNIT 16
#define MOST_DEGREE 32
#define NEGLIGIBLE_INTEGRAL 1e-14

#define INVERSES(n) 1.0 / (n), 1.0 / (n + 2), 1.0 / (n + 4), 1.0 / (n + 6)
static const double ODD_INVERSES[MOST_DEGREE] = {INVERSES(1),  INVERSES(9),  INVERSES(17), INVERSES(25),
                                                 INVERSES(33), INVERSES(41), INVERSES(49), INVERSES(57)};

/* One bra, or eight kets. A primitive pair is stored as its Schwarz bound, exponent, centre and Hermite
 * coefficients E. The pairs are in the order of falling bounds. */
typedef struct {
    int64_t degree, functions, primitives, start, first_column, rank;
} ShellPair;
enum { BOUND, EXPONENT, CENTRE, EXPANSION = CENTRE + 3 };

/* One step of the recursion R_t = X_axis R_parent + factor R_grandparent. */
typedef struct {
    int32_t axis, parent, grandparent, factor;
} Recursion;

typedef struct {
    const Recursion *recursion;
    const int32_t *sums; /* [u][t]: the index of t + u */
    ptrdiff_t sums_width;
    const double *boys; /* [n][T × BOYS_PER_UNIT][term] */
    ptrdiff_t boys_points;
    const ShellPair *kets;
    ptrdiff_t nkets, ncolumns;
    const double *bra_data, *ket_data;
} HermiteTables;

static inline int hermite_count(int degree) { return (degree + 1) * (degree + 2) * (degree + 3) / 6; }

/* Past this T, the asymptotic form of F_n is exact to rounding for every n up to `degree`. */
static inline int boys_limit(int degree) { return 36 + 3 * degree; }

/* The number of doubles that `repulsion_rows` needs as work space. */
static inline ptrdiff_t work_size(const ShellPair *bra, int ket_degree) {
    const int degree = bra->degree + ket_degree;
    return KET_LANES * (hermite_count(degree) + bra->functions * hermite_count(ket_degree)
                        + bra->primitives * (degree + 1));
}

#define JOINED(name, width) name##width
#define NAMED(name, width) JOINED(name, width)
#define OWN(name) NAMED(name, WIDTH)

#define WIDTH 2
#define TARGET
#include "hermite_rows.h"
#define WIDTH 4
#define TARGET FOR_AVX2
#include "hermite_rows.h"
#define WIDTH 8
#define TARGET FOR_AVX512
#include "hermite_rows.h"

typedef void (*RepulsionRows)(const HermiteTables *, const ShellPair *, int64_t, double *, double *);

static inline RepulsionRows choose_repulsion_rows(int widest) {
    int width = vector_width(widest);
    return width == 8 ? repulsion_rows8 : width == 4 ? repulsion_rows4 : repulsion_rows2;
}

#endif
