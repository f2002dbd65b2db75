/* What the LAPACK interface needs once for all types. Defined before are `counted`, an array of descriptions, and
 * `opened_apart`, the name of the underlying library unless this one is linked with it. */
#include <dlfcn.h>
#include <link.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define HIDDEN __attribute__((visibility("hidden")))

enum { COUNTERS = sizeof counted / sizeof *counted };

static long counts[COUNTERS];
static int counting;
static void *underlying = RTLD_NEXT;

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

HIDDEN void dla_count(int what)
{
    if (counting)
        __atomic_fetch_add(&counts[what], 1, __ATOMIC_RELAXED);
}

static void (*remembered(void (**known)(void), void *found, const char *symbol))(void)
{
    if (!found) {
        fprintf(stderr, "dlalang: no underlying library has %s\n", symbol);
        abort();
    }
    void (*function)(void);
    memcpy(&function, &found, sizeof function);
    __atomic_store_n(known, function, __ATOMIC_RELAXED);
    return function;
}

HIDDEN void (*dla_find_next(void (**known)(void), const char *symbol))(void)
{
    void (*const next)(void) = __atomic_load_n(known, __ATOMIC_RELAXED);
    return next ? next : remembered(known, dlsym(underlying, symbol), symbol);
}

typedef struct {
    int skipped;
    char path[4096];
} search;

static int take_path(struct dl_phdr_info *library, size_t size, void *state)
{
    search *const s = state;
    (void)size;
    return s->skipped-- == 0 && snprintf(s->path, sizeof s->path, "%s", library->dlpi_name) >= 0;
}

/* In any library of the process but this one. Python opens NumPy's apart, where RTLD_NEXT does not look. */
static void *elsewhere(const char *symbol)
{
    Dl_info own, other;
    dladdr(counts, &own);
    for (int number = 0;; number++) {
        search s = {number, ""};
        if (!dl_iterate_phdr(take_path, &s))
            return NULL;
        void *const library = dlopen(s.path, RTLD_LAZY | RTLD_NOLOAD);
        void *const found = library ? dlsym(library, symbol) : NULL;
        if (found && dladdr(found, &other) && other.dli_fbase != own.dli_fbase)
            return found;
        if (library)
            dlclose(library);
    }
}

HIDDEN void (*dla_find_other(void (**known)(void), const char *symbol))(void)
{
    void (*const other)(void) = __atomic_load_n(known, __ATOMIC_RELAXED);
    dla_count(0);
    return other ? other : remembered(known, elsewhere(symbol), symbol);
}

__attribute__((constructor)) static void start(void)
{
    const char *const wish = getenv("DLALANG_COUNT");
    counting = wish && *wish && *wish != '0';
    if (opened_apart && !(underlying = dlopen(opened_apart, RTLD_LAZY | RTLD_LOCAL))) {
        fprintf(stderr, "dlalang: %s\n", dlerror());
        _Exit(127);
    }
}

__attribute__((destructor)) static void print_counts(void)
{
    long tuned = 0;
    for (int what = 0; what < COUNTERS; what++) {
        if (counts[what])
            fprintf(stderr, "%10ld calls  %s\n", counts[what], counted[what]);
        tuned += what ? counts[what] : 0;
    }
    if (counting && !tuned)
        fprintf(stderr, "dlalang: no call took a tuned routine%s\n",
                counts[0] ? "" : ", and none came: the program uses other routines, or has its LAPACK linked in");
}
