/* The triples energy of one block: three virtual orbitals abc with all triples of occupied orbitals ijk.

       E = Σ_ijk W (W + V) / D

   The connected numerator W is gathered from matrix products. The disconnected numerator V is a sum of
   products of singles and doubles, and is absent at order 4. See _triples/numerators.py for both. */
#ifndef DIAGMC_BLOCK_ENERGIES_H
#define DIAGMC_BLOCK_ENERGIES_H

#include <stddef.h>
#include <stdint.h>

#include "vector_width.h"

/* Three occupied orbitals. `places` says where the matrix products hold them, in each of the six ORDERS. */
typedef struct {
    int32_t places[6];
    double energy, weight;
} OccupiedTriple;

/* For the same three orbitals, [p][p] is the label of the p-th, and [p][q] the place of the pair pq. */
typedef struct {
    int32_t of[3][3];
} OccupiedPlaces;

/* One product P(i/jk) P(a/bc) x_ia y_jkbc in V. singles[n] is x[:, n-th virtual orbital], and doubles[n] is y
   for the other two virtual orbitals, over the occupied pairs. */
typedef struct {
    const double *singles[3];
    const char *doubles[3];
} DisconnectedProduct;

typedef struct {
    const char *products[6]; /* the matrix products, for the virtual orbitals in each of the six ORDERS */
    const OccupiedTriple *triples;
    const OccupiedPlaces *places;
    ptrdiff_t count; /* of the occupied triples */
    double virtual_energy;
    int ndisconnected;
    DisconnectedProduct disconnected[2];
} Block;

static const int ORDERS[6][3] = {{0, 1, 2}, {1, 2, 0}, {2, 0, 1}, {0, 2, 1}, {1, 0, 2}, {2, 1, 0}};

ALWAYS_INLINE double at(const char *values, ptrdiff_t place, const int single) {
    return single ? ((const float *)values)[place] : ((const double *)values)[place];
}

/* Return x_ia y_jkbc, where a is the n-th virtual orbital and i, j and k are the p-th, q-th and r-th occupied. */
ALWAYS_INLINE double one_product(const DisconnectedProduct *xy, int n, const OccupiedPlaces *places, int p,
                                 int q, int r, const int single) {
    return xy->singles[n][places->of[p][p]] * at(xy->doubles[n], places->of[q][r], single);
}

/* The orbitals are spatial, and w[n] is the spin-free W in which the n-th order of ijk is paired with abc.
   Summed over spins, W Z becomes 3 Σ w z + w₊ z₊ + w₋ z₋ − 2 (w₊ z₋ + w₋ z₊), where + and − mark the sums over
   the even and the odd orders. */
ALWAYS_INLINE double closed_shell_energy(const Block *block, const int single, const int ndisconnected) {
    static const int composed[6][6] = {{0, 1, 2, 3, 4, 5}, {1, 2, 0, 4, 5, 3}, {2, 0, 1, 5, 3, 4},
                                       {3, 5, 4, 0, 2, 1}, {4, 3, 5, 1, 0, 2}, {5, 4, 3, 2, 1, 0}};
    double total = 0;
    for (ptrdiff_t triple = 0; triple < block->count; triple++) {
        const OccupiedTriple *one = block->triples + triple;
        double w[6], z[6], diagonal = 0;
        _Pragma("GCC unroll 6") for (int n = 0; n < 6; n++) {
            w[n] = at(block->products[0], one->places[n], single);
            _Pragma("GCC unroll 5") for (int m = 1; m < 6; m++)
                w[n] += at(block->products[m], one->places[composed[n][m]], single);
            z[n] = w[n];
        }
        for (int term = 0; term < ndisconnected; term++) {
            const DisconnectedProduct *xy = block->disconnected + term;
            const OccupiedPlaces *places = block->places + triple;
            _Pragma("GCC unroll 6") for (int n = 0; n < 6; n++) {
                const int p = ORDERS[n][0], q = ORDERS[n][1], r = ORDERS[n][2];
                z[n] += one_product(xy, 0, places, p, q, r, single) + one_product(xy, 1, places, q, p, r, single) +
                        one_product(xy, 2, places, r, p, q, single);
            }
        }
        _Pragma("GCC unroll 6") for (int n = 0; n < 6; n++) diagonal += w[n] * z[n];
        double even = w[0] + w[1] + w[2], odd = w[3] + w[4] + w[5];
        double z_even = z[0] + z[1] + z[2], z_odd = z[3] + z[4] + z[5];
        total += one->weight * (3 * diagonal + (even - 2 * odd) * z_even + (odd - 2 * even) * z_odd) /
                 (one->energy - block->virtual_energy);
    }
    return total;
}

/* The orbitals are spin orbitals, with i < j < k, and W is P(i/jk) of the products abc − acb − bac. */
ALWAYS_INLINE double open_shell_energy(const Block *block, const int single, const int ndisconnected) {
    static const int first_apart[3] = {0, 4, 2}; /* the orders i jk, j ik and k ij */
    const char *const *products = block->products;
    double total = 0;
    for (ptrdiff_t triple = 0; triple < block->count; triple++) {
        const OccupiedTriple *one = block->triples + triple;
        double w = 0, v = 0;
        _Pragma("GCC unroll 3") for (int n = 0; n < 3; n++) {
            const int sign = n == 1 ? -1 : 1, *order = ORDERS[first_apart[n]], p = order[0], q = order[1], r = order[2];
            int32_t place = one->places[first_apart[n]];
            w += sign * (at(products[0], place, single) - at(products[3], place, single) -
                         at(products[4], place, single));
            for (int term = 0; term < ndisconnected; term++) {
                const DisconnectedProduct *xy = block->disconnected + term;
                const OccupiedPlaces *places = block->places + triple;
                v += sign * (one_product(xy, 0, places, p, q, r, single) - one_product(xy, 1, places, p, q, r, single) +
                             one_product(xy, 2, places, p, q, r, single));
            }
        }
        total += w * (w + v) / (one->energy - block->virtual_energy);
    }
    return total;
}

/* Each case is compiled apart, so that order 4 pays nothing for V, and no loop tests the precision. */
#define ENERGY_OF(shell, single) \
    (block->ndisconnected ? shell##_energy(block, single, block->ndisconnected) : shell##_energy(block, single, 0))

static inline double block_energy(const Block *block, int is_closed_shell, int single) {
    if (is_closed_shell) return single ? ENERGY_OF(closed_shell, 1) : ENERGY_OF(closed_shell, 0);
    return single ? ENERGY_OF(open_shell, 1) : ENERGY_OF(open_shell, 0);
}

#endif
