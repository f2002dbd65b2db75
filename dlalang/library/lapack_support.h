/* What the LAPACK interface needs once for all types. `counted`, an array of descriptions, is defined before. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define HIDDEN __attribute__((visibility("hidden")))

enum { COUNTERS = sizeof counted / sizeof *counted };

static long counts[COUNTERS];
static int counting;

/* The program's own, or that of the LAPACK which it was linked with. */
extern void xerbla_(const char *routine, const int *argument, size_t length) __attribute__((weak));

HIDDEN void dla_refuse(const char *routine, int argument, int *info)
{
    *info = -argument;
    if (xerbla_)
        xerbla_(routine, &argument, strlen(routine));
    else
        fprintf(stderr, "argument %d of %s has an illegal value\n", argument, routine);
}

HIDDEN void (*dla_find_next(void (**known)(void), const char *symbol))(void)
{
    void (*next)(void) = __atomic_load_n(known, __ATOMIC_RELAXED);
    if (next)
        return next;
    void *const found = dlsym(RTLD_NEXT, symbol);
    if (!found) {
        fprintf(stderr, "the underlying LAPACK has no %s\n", symbol);
        abort();
    }
    memcpy(&next, &found, sizeof next);
    __atomic_store_n(known, next, __ATOMIC_RELAXED);
    return next;
}

HIDDEN void dla_count(int what)
{
    if (counting)
        __atomic_fetch_add(&counts[what], 1, __ATOMIC_RELAXED);
}

__attribute__((constructor)) static void start_counting(void)
{
    counting = getenv("DLALANG_COUNT") != NULL;
}

__attribute__((destructor)) static void print_counts(void)
{
    for (int what = 0; what < COUNTERS; what++)
        if (counts[what])
            fprintf(stderr, "%10ld calls  %s\n", counts[what], counted[what]);
}
