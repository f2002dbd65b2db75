/* What the wrappers of LAPACK's routines use. T and REAL, the data type and its real part, are defined before. */
#include <complex.h>
#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#define HIDDEN __attribute__((visibility("hidden")))
#define min(a, b) ((a) < (b) ? (a) : (b))
#define max(a, b) ((a) > (b) ? (a) : (b))

HIDDEN void (*dla_find_next(void (**known)(void), const char *symbol))(void);
HIDDEN void dla_refuse(const char *routine, int argument, int *info);
HIDDEN void dla_count(int what);

enum { FORWARDED = 0, IS_COMPLEX = sizeof(T) > sizeof(REAL) };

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

static inline void copy_matrix(int m, int n, const T *from, ptrdiff_t ldFrom, T *to, ptrdiff_t ldTo)
{
    for (int j = 0; j < n; j++)
        memcpy(&to[j * ldTo], &from[j * ldFrom], (size_t)m * sizeof(T));
}

typedef int sylvester(ptrdiff_t m, ptrdiff_t n, const T *A, ptrdiff_t ldA, const T *B, ptrdiff_t ldB, T *C, ptrdiff_t ldC);

/* An equation that needs a perturbation or a scale factor is left as it was, for the underlying library. */
static inline int solves_unscaled(sylvester *ours, int sign, int m, int n, const T *A, int ldA, const T *B, int ldB,
                                  T *C, int ldC)
{
    T *const saved = m > 0 && n > 0 ? malloc((size_t)m * (size_t)n * sizeof(T)) : NULL;
    int solved = saved && is_well_posed(sign, m, n, A, ldA, B, ldB, saved);
    if (solved) {
        copy_matrix(m, n, C, ldC, saved, m);
        solved = ours(m, n, A, ldA, B, ldB, C, ldC) == 0;
        if (!solved)
            copy_matrix(m, n, saved, m, C, ldC);
    }
    free(saved);
    return solved;
}
