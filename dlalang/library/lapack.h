/* LAPACK's interface to tuned routines, for one data type. Before this is included, these are defined:
 *   T, REAL, IS_COMPLEX, LETTER, UPPER_LETTER   the type
 *   SYGST, UPPER_SYGST                          its name for the reduction to standard form
 *   PREFIX                                      of the underlying library's symbols
 *   OURS_POTRF_L and the like                   a tuned function, or NULL
 */
#include <complex.h>
#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#define JOIN_(a, b, c) a##b##c
#define JOIN(a, b, c) JOIN_(a, b, c)
#define TEXT_(word) #word
#define TEXT(word) TEXT_(word)
#define EXPORTED(name) JOIN(LETTER, name, _)
#define NEXT(name) JOIN(dla_next_, LETTER, name)
#define HIDDEN __attribute__((visibility("hidden")))

/* Defines NEXT(name), which calls the routine of that name in the underlying library. */
#define FORWARD(name, parameters, arguments)                                                                   \
    HIDDEN void NEXT(name) parameters                                                                          \
    {                                                                                                          \
        static void (*known)(void);                                                                            \
        void (*next)(void) = __atomic_load_n(&known, __ATOMIC_RELAXED);                                        \
        if (!next)                                                                                             \
            __atomic_store_n(&known, next = dla_find_next(PREFIX TEXT(EXPORTED(name))), __ATOMIC_RELAXED);     \
        ((void(*) parameters)next) arguments;                                                                  \
    }

HIDDEN void (*dla_find_next(const char *symbol))(void);
HIDDEN void dla_refuse(const char *routine, int argument, int *info);
HIDDEN void dla_count(int what);

enum { FORWARDED = 0 };

typedef int one_matrix(ptrdiff_t n, T *A, ptrdiff_t ldA);

static int is(const char *flag, char capital)
{
    return (*flag & ~32) == capital;
}

static int too_short(const int *ld, const int *rows)
{
    return *ld < 1 || *ld < *rows;
}

static int first_zero_on_diagonal(int n, const T *A, ptrdiff_t ld)
{
    for (int i = 0; i < n; i++)
        if (A[i + i * ld] == 0)
            return i + 1;
    return 0;
}

/* LAPACK ignores imaginary parts on the diagonal of a factor in some places, and the tuned routines nowhere. */
static int has_real_diagonal(int n, const T *A, ptrdiff_t ld)
{
    for (int i = 0; IS_COMPLEX && i < n; i++)
        if (cimag(A[i + i * ld]) != 0)
            return 0;
    return 1;
}

static int wrong_in_triangle(const char *uplo, const int *n, const int *ld)
{
    return !is(uplo, 'L') && !is(uplo, 'U') ? 1 : *n < 0 ? 2 : too_short(ld, n) ? 4 : 0;
}

static int wrong_in_rectangle(const int *m, const int *n, const int *ld)
{
    return *m < 0 ? 1 : *n < 0 ? 2 : too_short(ld, m) ? 4 : 0;
}

FORWARD(potrf, (const char *uplo, const int *n, T *A, const int *ld, int *info, size_t l), (uplo, n, A, ld, info, l))

void EXPORTED(potrf)(const char *uplo, const int *n, T *A, const int *ld, int *info)
{
    one_matrix *const lower = OURS_POTRF_L, *const upper = OURS_POTRF_U, *const ours = is(uplo, 'L') ? lower : upper;
    const int wrong = wrong_in_triangle(uplo, n, ld);
    if (wrong)
        dla_refuse(UPPER_LETTER "POTRF", wrong, info);
    else if (ours)
        *info = ours(*n, A, *ld);
    else
        dla_count(FORWARDED), NEXT(potrf)(uplo, n, A, ld, info, 1);
}

FORWARD(lauum, (const char *uplo, const int *n, T *A, const int *ld, int *info, size_t l), (uplo, n, A, ld, info, l))

void EXPORTED(lauum)(const char *uplo, const int *n, T *A, const int *ld, int *info)
{
    one_matrix *const lower = OURS_LAUUM_L, *const upper = OURS_LAUUM_U, *const ours = is(uplo, 'L') ? lower : upper;
    const int wrong = wrong_in_triangle(uplo, n, ld);
    if (wrong)
        dla_refuse(UPPER_LETTER "LAUUM", wrong, info);
    else if (ours && has_real_diagonal(*n, A, *ld))
        *info = ours(*n, A, *ld);
    else
        dla_count(FORWARDED), NEXT(lauum)(uplo, n, A, ld, info, 1);
}

FORWARD(trtri, (const char *uplo, const char *diag, const int *n, T *A, const int *ld, int *info, size_t k, size_t l),
        (uplo, diag, n, A, ld, info, k, l))

void EXPORTED(trtri)(const char *uplo, const char *diag, const int *n, T *A, const int *ld, int *info)
{
    one_matrix *const lower = OURS_TRTRI_LN, *const upper = OURS_TRTRI_UN, *const ours = is(uplo, 'L') ? lower : upper;
    const int other = wrong_in_triangle(uplo, n, ld);
    const int wrong = other == 1 ? 1 : !is(diag, 'N') && !is(diag, 'U') ? 2 : other ? other + 1 : 0;
    if (wrong)
        dla_refuse(UPPER_LETTER "TRTRI", wrong, info);
    else if (!ours || is(diag, 'U'))
        dla_count(FORWARDED), NEXT(trtri)(uplo, diag, n, A, ld, info, 1, 1);
    else if (!(*info = first_zero_on_diagonal(*n, A, *ld))) /* A singular matrix stays as it is. */
        *info = ours(*n, A, *ld);
}

FORWARD(SYGST,
        (const int *itype, const char *uplo, const int *n, T *A, const int *ldA, const T *B, const int *ldB, int *info,
         size_t l),
        (itype, uplo, n, A, ldA, B, ldB, info, l))

void EXPORTED(SYGST)(const int *itype, const char *uplo, const int *n, T *A, const int *ldA, const T *B,
                     const int *ldB, int *info)
{
    int (*const ours)(ptrdiff_t, T *, ptrdiff_t, const T *, ptrdiff_t) = OURS_SYGST_1L;
    const int other = wrong_in_triangle(uplo, n, ldA);
    const int wrong = *itype < 1 || *itype > 3 ? 1 : other ? other + 1 : too_short(ldB, n) ? 7 : 0;
    if (wrong)
        dla_refuse(UPPER_LETTER UPPER_SYGST, wrong, info);
    else if (ours && *itype == 1 && is(uplo, 'L') && !first_zero_on_diagonal(*n, B, *ldB) &&
             has_real_diagonal(*n, B, *ldB))
        *info = ours(*n, A, *ldA, B, *ldB);
    else
        dla_count(FORWARDED), NEXT(SYGST)(itype, uplo, n, A, ldA, B, ldB, info, 1);
}

FORWARD(getrf, (const int *m, const int *n, T *A, const int *ld, int *pivots, int *info), (m, n, A, ld, pivots, info))

void EXPORTED(getrf)(const int *m, const int *n, T *A, const int *ld, int *pivots, int *info)
{
    int (*const ours)(ptrdiff_t, ptrdiff_t, T *, ptrdiff_t, int *) = OURS_GETRF_;
    const int wrong = wrong_in_rectangle(m, n, ld);
    if (wrong)
        dla_refuse(UPPER_LETTER "GETRF", wrong, info);
    else if (ours)
        *info = ours(*m, *n, A, *ld, pivots);
    else
        dla_count(FORWARDED), NEXT(getrf)(m, n, A, ld, pivots, info);
}

FORWARD(geqrf, (const int *m, const int *n, T *A, const int *ld, T *tau, T *work, const int *lwork, int *info),
        (m, n, A, ld, tau, work, lwork, info))

void EXPORTED(geqrf)(const int *m, const int *n, T *A, const int *ld, T *tau, T *work, const int *lwork, int *info)
{
    int (*const ours)(ptrdiff_t, ptrdiff_t, T *, ptrdiff_t, T *) = OURS_GEQRF_;
    const int other = wrong_in_rectangle(m, n, ld), query = *lwork == -1;
    const int wrong = other ? other : !query && (*lwork < 1 || (*m > 0 && *lwork < *n)) ? 7 : 0;
    if (wrong) {
        dla_refuse(UPPER_LETTER "GEQRF", wrong, info);
    } else if (ours && !query) {
        *info = ours(*m, *n, A, *ld, tau);
        work[0] = *m > 0 && *n > 0 ? *n : 1;
    } else {
        dla_count(FORWARDED), NEXT(geqrf)(m, n, A, ld, tau, work, lwork, info);
    }
}

FORWARD(trsyl,
        (const char *opA, const char *opB, const int *sign, const int *m, const int *n, const T *A, const int *ldA,
         const T *B, const int *ldB, T *C, const int *ldC, REAL *scale, int *info, size_t k, size_t l),
        (opA, opB, sign, m, n, A, ldA, B, ldB, C, ldC, scale, info, k, l))

/* The largest real or imaginary part in the upper triangle and on the subdiagonal, or NaN if the subdiagonal
 * is not that of a Schur form. */
static REAL largest_in_schur_form(int n, const T *A, ptrdiff_t ld)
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
static int is_well_posed(int m, int n, const T *A, ptrdiff_t ldA, const T *B, ptrdiff_t ldB, T *diagonal)
{
    const REAL epsilon = sizeof(REAL) == sizeof(float) ? FLT_EPSILON : DBL_EPSILON;
    const REAL near = 64 * epsilon * (largest_in_schur_form(m, A, ldA) + largest_in_schur_form(n, B, ldB));
    int apart = 1;
    for (int i = 0; i < m; i++)
        diagonal[i] = A[i + i * ldA];
    for (int j = 0; j < n; j++)
        for (int i = 0; i < m; i++) {
            const T sum = diagonal[i] + B[j + j * ldB];
            apart &= fabs(creal(sum)) + fabs(cimag(sum)) > near;
        }
    return apart;
}

static void copy_matrix(int m, int n, const T *from, ptrdiff_t ldFrom, T *to, ptrdiff_t ldTo)
{
    for (int j = 0; j < n; j++)
        memcpy(&to[j * ldTo], &from[j * ldFrom], (size_t)m * sizeof(T));
}

/* An equation that needs a perturbation or a scale factor is solved by the underlying library, from the start. */
void EXPORTED(trsyl)(const char *opA, const char *opB, const int *sign, const int *m, const int *n, const T *A,
                     const int *ldA, const T *B, const int *ldB, T *C, const int *ldC, REAL *scale, int *info)
{
    int (*const ours)(ptrdiff_t, ptrdiff_t, const T *, ptrdiff_t, const T *, ptrdiff_t, T *, ptrdiff_t) = OURS_TRSYL_NN1;
    const int badA = !is(opA, 'N') && !is(opA, 'C') && (IS_COMPLEX || !is(opA, 'T'));
    const int badB = !is(opB, 'N') && !is(opB, 'C') && (IS_COMPLEX || !is(opB, 'T'));
    const int flags = badA ? 1 : badB ? 2 : *sign != 1 && *sign != -1 ? 3 : *m < 0 ? 4 : *n < 0 ? 5 : 0;
    const int wrong = flags ? flags : too_short(ldA, m) ? 7 : too_short(ldB, n) ? 9 : too_short(ldC, m) ? 11 : 0;
    if (wrong) {
        dla_refuse(UPPER_LETTER "TRSYL", wrong, info);
        return;
    }
    const int fits = ours && is(opA, 'N') && is(opB, 'N') && *sign == 1 && *m > 0 && *n > 0;
    T *const saved = fits ? malloc((size_t)*m * (size_t)*n * sizeof(T)) : NULL;
    int solved = saved && is_well_posed(*m, *n, A, *ldA, B, *ldB, saved);
    if (solved) {
        copy_matrix(*m, *n, C, *ldC, saved, *m);
        solved = ours(*m, *n, A, *ldA, B, *ldB, C, *ldC) == 0;
        if (!solved)
            copy_matrix(*m, *n, saved, *m, C, *ldC);
    }
    free(saved);
    *scale = 1;
    *info = 0;
    if (!solved)
        dla_count(FORWARDED), NEXT(trsyl)(opA, opB, sign, m, n, A, ldA, B, ldB, C, ldC, scale, info, 1, 1);
}
