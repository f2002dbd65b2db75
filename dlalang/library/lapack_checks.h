/* What the wrappers of LAPACK's routines use. T and REAL, the data type and its real part, are defined before. */
#include <complex.h>
#include <float.h>
#include <limits.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define HIDDEN __attribute__((visibility("hidden")))
#define min(a, b) ((a) < (b) ? (a) : (b))
#define max(a, b) ((a) > (b) ? (a) : (b))

HIDDEN void (*dla_find_next(void (**known)(void), const char *symbol))(void);
HIDDEN void (*dla_find_other(void (**known)(void), const char *symbol))(void);
HIDDEN void dla_refuse(const char *routine, int argument, int *info);
HIDDEN void dla_count(int what);

enum { FORWARDED = 0, IS_COMPLEX = sizeof(T) > sizeof(REAL), NEAR_PIVOTS = 256 };

/* Room for pivots of 32 bits, with those that are given. NULL without memory. */
static inline int *narrowed(int64_t count, const int64_t *given, int *near)
{
    int *const pivots = count <= NEAR_PIVOTS ? near : malloc((size_t)count * sizeof(int));
    for (int64_t i = 0; pivots && i < count; i++)
        pivots[i] = given ? (int)given[i] : 0;
    return pivots;
}

static inline void widen(int64_t count, const int *pivots, int64_t *wide)
{
    for (int64_t i = 0; i < count; i++)
        wide[i] = pivots[i];
}

static inline int is_regular(int n, const T *A, ptrdiff_t ld)
{
    for (int i = 0; i < n; i++)
        if (A[i + i * ld] == 0)
            return 0;
    return 1;
}

/* LAPACK ignores imaginary parts on the diagonal of a factor in some places, and the tuned routines nowhere. */
static inline int has_real_diagonal(int n, const T *A, ptrdiff_t ld)
{
    for (int i = 0; IS_COMPLEX && i < n; i++)
        if (cimag(A[i + i * ld]) != 0)
            return 0;
    return 1;
}

/* The largest real or imaginary part in the upper triangle and on the subdiagonal, or NaN if the subdiagonal
 * is not that of a Schur form. */
static inline REAL largest_in_schur_form(int n, const T *A, ptrdiff_t ld)
{
    enum { LANES = 16 };
    REAL largest[LANES] = {0};
    for (ptrdiff_t j = 0; j < n; j++) {
        const int below = !IS_COMPLEX && j + 1 < n;
        if (below && (A[j + 1 + j * ld] != A[j + 1 + j * ld] || (j && A[j + 1 + j * ld] != 0 && A[j + (j - 1) * ld] != 0)))
            return NAN;
        const REAL *const column = (const REAL *)&A[j * ld];
        const ptrdiff_t count = (j + 1 + below) * (1 + IS_COMPLEX), whole = count - count % LANES;
        for (ptrdiff_t i = 0; i < whole; i += LANES)
            for (int lane = 0; lane < LANES; lane++)
                largest[lane] = (REAL)fabs(column[i + lane]) > largest[lane] ? (REAL)fabs(column[i + lane]) : largest[lane];
        for (ptrdiff_t i = whole; i < count; i++)
            largest[0] = (REAL)fabs(column[i]) > largest[0] ? (REAL)fabs(column[i]) : largest[0];
    }
    for (int lane = 1; lane < LANES; lane++)
        largest[0] = largest[lane] > largest[0] ? largest[lane] : largest[0];
    return largest[0];
}

/* Whether no sum of eigenvalues comes near the size at which LAPACK perturbs it. `diagonal` has room for m. */
static inline int is_well_posed(int sign, int m, int n, const T *A, ptrdiff_t ldA, const T *B, ptrdiff_t ldB, T *diagonal)
{
    const REAL epsilon = sizeof(REAL) == sizeof(float) ? FLT_EPSILON : DBL_EPSILON;
    const REAL near = 64 * epsilon * (largest_in_schur_form(m, A, ldA) + largest_in_schur_form(n, B, ldB));
    int apart = 1;
    for (int i = 0; i < m; i++)
        diagonal[i] = A[i + i * ldA];
    for (int j = 0; j < n; j++)
        for (int i = 0; i < m; i++) {
            const T sum = diagonal[i] + sign * B[j + j * ldB];
            apart &= fabs(creal(sum)) + fabs(cimag(sum)) > near;
        }
    return apart;
}

/* Numbered from its other end, the adjoint of a Schur form is one again. */
static inline const T *turned(int n, const T *from, ptrdiff_t ld, int is_adjoint, int sign, T *to)
{
    for (ptrdiff_t j = 0; j < n; j++)
        for (ptrdiff_t i = 0; i < min(j + 2, n); i++) {
            const T element = is_adjoint ? from[n - 1 - j + (n - 1 - i) * ld] : from[i + j * ld];
            to[i + j * n] = (REAL)sign * (IS_COMPLEX && is_adjoint ? (T)conj(element) : element);
        }
    return to;
}

/* How an equation differs from that of a tuned routine, and the sign in the latter. */
typedef struct {
    int turns_A, turns_B, negates_B, sign;
} form;

static inline void copy_turned(form f, int m, int n, const T *from, ptrdiff_t ldFrom, T *to, ptrdiff_t ldTo)
{
    for (ptrdiff_t j = 0; j < n; j++) {
        const T *const column = &from[(f.turns_B ? n - 1 - j : j) * ldFrom];
        for (ptrdiff_t i = 0; f.turns_A && i < m; i++)
            to[i + j * ldTo] = column[m - 1 - i];
        if (!f.turns_A)
            memcpy(&to[j * ldTo], column, (size_t)m * sizeof(T));
    }
}

typedef int sylvester(ptrdiff_t m, ptrdiff_t n, const T *A, ptrdiff_t ldA, const T *B, ptrdiff_t ldB, T *C, ptrdiff_t ldC);

/* An equation that needs a perturbation or a scale factor is left as it was, for the underlying library. */
static inline int solves_unscaled(sylvester *ours, form f, int m, int n, const T *A, int ldA, const T *B, int ldB,
                                  T *C, int ldC)
{
    const size_t of_X = (size_t)m * (size_t)n, of_A = f.turns_A ? (size_t)m * (size_t)m : 0;
    const size_t of_B = f.turns_B || f.negates_B ? (size_t)n * (size_t)n : 0;
    T *const X = of_X ? malloc((of_X + of_A + of_B) * sizeof(T)) : NULL;
    if (!X)
        return 0;
    if (of_A)
        A = turned(m, A, ldA, 1, 1, X + of_X), ldA = m;
    if (of_B)
        B = turned(n, B, ldB, f.turns_B, f.negates_B ? -1 : 1, X + of_X + of_A), ldB = n;
    int solved = is_well_posed(f.sign, m, n, A, ldA, B, ldB, X);
    if (solved) {
        copy_turned(f, m, n, C, ldC, X, m);
        solved = ours(m, n, A, ldA, B, ldB, X, m) == 0;
    }
    if (solved)
        copy_turned(f, m, n, X, m, C, ldC);
    free(X);
    return solved;
}
