/* The kernel of hermite.h, which includes this file once for each WIDTH of vector. Compilers make poor code of
 * vectors that are wider than the processor's, so a narrow one takes the eight kets in several passes. */
#define Lanes OWN(Lanes)
#define Bits OWN(Bits)
#define invert_root OWN(invert_root)
#define look_up OWN(look_up)
#define boys_functions OWN(boys_functions)
#define hermite_integrals OWN(hermite_integrals)
#define add_bra_tile OWN(add_bra_tile)
#define add_ket_tile OWN(add_ket_tile)
#define repulsion_block OWN(repulsion_block)
#define STEP (KET_LANES / WIDTH) /* vectors from one number of a ket to its next */
#define TILE (WIDTH == 8 ? 4 : 2) /* so that the sums fill half the registers */

typedef double Lanes __attribute__((vector_size(8 * WIDTH), aligned(8)));
typedef uint64_t Bits __attribute__((vector_size(8 * WIDTH), aligned(8)));

#define CHOOSE(mask, yes, no) ((Lanes)(((Bits)(yes) & (mask)) | ((Bits)(no) & ~(mask))))
#ifdef __clang__
#define SHUFFLE __builtin_shufflevector
#else
#define SHUFFLE(x, y, ...) __builtin_shuffle(x, y, (Bits){__VA_ARGS__})
#endif

/* Replace x > 0 by 1/√x. Newton's steps from a guess built from its bits are faster than a root and a division. */
TARGET ALWAYS_INLINE void invert_root(Lanes *x) {
    const Lanes half = 0.5 * *x;
    Lanes y = (Lanes)(0x5FE6EB50C7B537A9 - ((Bits)*x >> 1));
    for (int step = 0; step < 3; step++) y *= 1.5 - half * y * y;
    *x = y + y * (0.5 - half * y * y);
}

/* Read one row of the table for each lane, and transpose them: out[term] holds that term of every lane. */
TARGET ALWAYS_INLINE void look_up(const double *table, const Bits *rows, Lanes *out) {
#define ROW(lane) (table + KET_LANES * (*rows)[lane])
#if WIDTH == 2
    for (int k = 0; k < KET_LANES; k++) out[k] = (Lanes){ROW(0)[k], ROW(1)[k]};
#elif WIDTH == 4
    for (int k = 0; k < KET_LANES; k++) out[k] = (Lanes){ROW(0)[k], ROW(1)[k], ROW(2)[k], ROW(3)[k]};
#else
    Lanes a[KET_LANES], b[KET_LANES];
    for (int k = 0; k < 8; k += 2) {
        const Lanes x = *(const Lanes *)ROW(k), y = *(const Lanes *)ROW(k + 1);
        a[k] = SHUFFLE(x, y, 0, 8, 2, 10, 4, 12, 6, 14), a[k + 1] = SHUFFLE(x, y, 1, 9, 3, 11, 5, 13, 7, 15);
    }
    for (int n = 0; n < 4; n++) {
        const int k = n % 2 + n / 2 * 4;
        b[k] = SHUFFLE(a[k], a[k + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        b[k + 2] = SHUFFLE(a[k], a[k + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    for (int k = 0; k < 4; k++) {
        out[k] = SHUFFLE(b[k], b[k + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        out[k + 4] = SHUFFLE(b[k], b[k + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
#endif
}

/* Set values[n] = (−2α)^n F_n(α R²) / √(p + q) for n up to `degree`, where F is the Boys function and
 * α = p q / (p + q). It has no branch, so that the processor can overlap it with the next primitive's. */
TARGET ALWAYS_INLINE void boys_functions(const HermiteTables *tables, const int degree, const double *bra,
                                         const Lanes *ket, Lanes *values) {
    const Lanes zero = {0}, limit = zero + boys_limit(degree), shift = zero + 0x1p52;
    const Lanes x = bra[CENTRE] - ket[CENTRE * STEP], y = bra[CENTRE + 1] - ket[(CENTRE + 1) * STEP];
    const Lanes z = bra[CENTRE + 2] - ket[(CENTRE + 2) * STEP];
    Lanes scale = bra[EXPONENT] + ket[EXPONENT * STEP], terms[KET_LANES];
    invert_root(&scale);
    const Lanes reduced = bra[EXPONENT] * ket[EXPONENT * STEP] * scale * scale;
    const Lanes point = reduced * (x * x + y * y + z * z);
    const Bits near = -((Bits)(point - limit) >> 63);

    /* The highest F comes from a Taylor series about the nearest tabulated point, or from its asymptotic form. */
    const Lanes rounded = CHOOSE(near, point, zero) * BOYS_PER_UNIT + shift;
    const Lanes step = (rounded - shift) * (1.0 / BOYS_PER_UNIT) - CHOOSE(near, point, zero);
    const Bits rows = (Bits)rounded - (Bits)shift;
    look_up(tables->boys + KET_LANES * degree * tables->boys_points, &rows, terms);
    Lanes value = terms[KET_LANES - 2], root = CHOOSE(near, limit, point), decay = zero + 1.0;
    for (int k = KET_LANES - 3; k >= 0; k--) value = terms[k] + value * step;
    invert_root(&root);
    Lanes tail = root * (1.0 / M_2_SQRTPI);
    for (int n = 0; n < degree; n++) tail *= (n + 0.5) * (root * root);
    values[degree] = CHOOSE(near, value, tail) * scale;
    if (!degree) return;

    /* F_(n−1) = (2 T F_n + exp(−T)) / (2n − 1) */
    for (int k = KET_LANES - 1; k > 0; k--) decay = 1.0 + decay * (step * (1.0 / k));
    decay = CHOOSE(near, decay * terms[KET_LANES - 1] * scale, zero);
    for (int n = degree; n > 0; n--) values[n - 1] = (2.0 * point * values[n] + decay) * ODD_INVERSES[n - 1];
    Lanes power = -2.0 * reduced;
    for (int n = 1; n <= degree; n++, power *= -2.0 * reduced) values[n] *= power;
}

/* Compute the Hermite integrals R[t] up to `degree`: the derivatives of the repulsion between two s Gaussians. */
TARGET ALWAYS_INLINE void hermite_integrals(const HermiteTables *tables, const int degree, const double *bra,
                                            const Lanes *ket, const Lanes *boys, Lanes *integrals) {
    Lanes distance[3];
    for (int axis = 0; axis < 3; axis++) distance[axis] = bra[CENTRE + axis] - ket[(CENTRE + axis) * STEP];
    /* In place: an index is written only after all that need its old value. */
    for (int n = degree; n >= 0; n--) {
        for (int t = hermite_count(degree - n) - 1; t > 0; t--) {
            const Recursion *from = tables->recursion + t;
            integrals[t] = distance[from->axis] * integrals[from->parent];
            if (from->factor) integrals[t] += (double)from->factor * integrals[from->grandparent];
        }
        integrals[0] = boys[n];
    }
}

/* half[u][f] += Σ_t E[t][f] R[t + u], for `us` values of u and `fs` of f, which stay in registers. */
TARGET ALWAYS_INLINE void add_bra_tile(const HermiteTables *tables, const int32_t *index, const double *e, int nt, int nf,
                                       const Lanes *integrals, Lanes *half, int fresh, const int us, const int fs) {
    Lanes sums[TILE][BRA_BLOCK];
    for (int u = 0; u < us; u++)
        for (int f = 0; f < fs; f++) sums[u][f] = fresh ? (Lanes){0} : half[u * nf + f];
    for (int t = 0; t < nt; t++, e += nf)
        for (int u = 0; u < us; u++) {
            const Lanes r = integrals[index[u * tables->sums_width + t]];
            for (int f = 0; f < fs; f++) sums[u][f] += e[f] * r;
        }
    for (int u = 0; u < us; u++)
        for (int f = 0; f < fs; f++) half[u * nf + f] = sums[u][f];
}

/* rows[f][g] += Σ_u half[u][f] E[g][u], in the same way. */
TARGET ALWAYS_INLINE void add_ket_tile(const Lanes *e, int nu, int nf, const Lanes *half, Lanes *rows, ptrdiff_t row_step,
                                       int fresh, const int gs, const int fs) {
    Lanes sums[TILE][BRA_BLOCK];
    for (int g = 0; g < gs; g++)
        for (int f = 0; f < fs; f++) sums[g][f] = fresh ? (Lanes){0} : rows[f * row_step + g * STEP];
    for (int u = 0; u < nu; u++, half += nf)
        for (int g = 0; g < gs; g++)
            for (int f = 0; f < fs; f++) sums[g][f] += half[f] * e[(g * nu + u) * STEP];
    for (int g = 0; g < gs; g++)
        for (int f = 0; f < fs; f++) rows[f * row_step + g * STEP] = sums[g][f];
}

/* Compute the integrals of one bra with one vector of kets, `fs` functions of the bra at a time. */
TARGET ALWAYS_INLINE void repulsion_block(const HermiteTables *tables, const ShellPair *bra, const ShellPair *kets,
                                          const Lanes *ket, Lanes *rows, Lanes *work, const int fs) {
    const int nt = hermite_count(bra->degree), nf = bra->functions, degree = bra->degree + kets->degree;
    const int nu = hermite_count(kets->degree), ng = kets->functions;
    const ptrdiff_t row_step = tables->ncolumns / WIDTH, bra_step = EXPANSION + nt * nf;
    const double *first = tables->bra_data + bra->start;
    Lanes *integrals = work, *half = integrals + hermite_count(degree), *boys = half + nu * nf;
    int q = 0, depth = bra->primitives;
    for (; q < kets->primitives; q++, ket += (EXPANSION + nu * ng) * STEP) {
        while (depth && first[(depth - 1) * bra_step + BOUND] * ket[BOUND * STEP][0] < NEGLIGIBLE_INTEGRAL) depth--;
        if (!depth) break;
        for (int p = 0; p < depth; p++)
            boys_functions(tables, degree, first + p * bra_step, ket, boys + p * (degree + 1));
        for (int p = 0; p < depth; p++) {
            const double *e = first + p * bra_step + EXPANSION;
            hermite_integrals(tables, degree, first + p * bra_step, ket, boys + p * (degree + 1), integrals);
            for (int f = 0; f < nf; f += fs) {
                int u = 0;
#define BRA_TILES(us)                                                                                          \
    for (; u + us <= nu; u += us)                                                                              \
    add_bra_tile(tables, tables->sums + u * tables->sums_width, e + f, nt, nf, integrals, half + u * nf + f,   \
                 !p, us, fs)
                BRA_TILES(TILE);
                BRA_TILES(TILE / 2);
                BRA_TILES(1);
            }
        }
        int g = 0;
#define KET_TILES(gs)                                                                                          \
    for (; g + gs <= ng; g += gs)                                                                              \
        for (int f = 0; f < nf; f += fs)                                                                       \
    add_ket_tile(ket + (EXPANSION + g * nu) * STEP, nu, nf, half + f, rows + f * row_step + g * STEP,          \
                 row_step, !q, gs, fs)
        KET_TILES(TILE);
        KET_TILES(TILE / 2);
        KET_TILES(1);
    }
    for (int f = 0; f < nf && !q; f++)
        for (int g = 0; g < ng; g++) rows[f * row_step + g * STEP] = (Lanes){0};
}

/* Compute rows[f][column] for every function f of `bra` and the kets up to `rank`. */
TARGET static void OWN(repulsion_rows)(const HermiteTables *tables, const ShellPair *bra, int64_t rank, double *rows,
                                              double *work) {
    for (int f = 0; f < bra->functions; f++) memset(rows + f * tables->ncolumns, 0, KET_LANES * sizeof(double));
    for (const ShellPair *kets = tables->kets; kets < tables->kets + tables->nkets; kets++)
        for (int lane = 0; lane < KET_LANES && kets->rank <= rank; lane += WIDTH) {
            const Lanes *ket = (const Lanes *)(tables->ket_data + kets->start + lane);
            Lanes *own = (Lanes *)(rows + kets->first_column + lane);
            if (bra->functions == 1)
                repulsion_block(tables, bra, kets, ket, own, (Lanes *)work, 1);
            else
                repulsion_block(tables, bra, kets, ket, own, (Lanes *)work, BRA_BLOCK);
        }
}

#undef WIDTH
#undef TARGET
