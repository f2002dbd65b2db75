/* The number of a BLAS's threads is a setting of the whole library, which others may share and change. Concurrent
 * callers get the smallest of their counts, and the last to leave puts back what the first has found. */
#include "tasks.h"

#include <sched.h>
#include <stdlib.h>

static __thread dla_caller *dla_innermost;

static void dla_lock(dla_blas *blas)
{
    while (__atomic_exchange_n(&blas->is_locked, 1, __ATOMIC_ACQUIRE))
        sched_yield();
}

static void dla_unlock(dla_blas *blas)
{
    __atomic_store_n(&blas->is_locked, 0, __ATOMIC_RELEASE);
}

static int dla_is_outer(const dla_blas *blas, const dla_caller *caller)
{
    for (const dla_caller *other = blas->callers; other != caller; other = other->earlier)
        if (other->outer == caller)
            return 1;
    return 0;
}

static void dla_use_threads(dla_blas *blas)
{
    int64_t count = blas->callers ? blas->callers->threads : blas->hosts_threads;
    for (const dla_caller *caller = blas->callers; caller; caller = caller->earlier)
        if (caller->threads < count && !dla_is_outer(blas, caller))
            count = caller->threads;
    if ((blas->callers || blas->has_changed) && blas->get_threads() != count) {
        blas->set_threads(count);
        blas->has_changed = 1;
    }
}

void dla_enter_blas(dla_blas *blas, dla_caller *caller)
{
    caller->blas = blas;
    caller->outer = dla_innermost;
    dla_innermost = caller;
    if (!blas || !blas->get_threads)
        return;
    dla_lock(blas);
    if (!blas->callers) {
        blas->hosts_threads = blas->get_threads();
        blas->has_changed = 0;
    }
    caller->earlier = blas->callers;
    blas->callers = caller;
    dla_use_threads(blas);
    dla_unlock(blas);
}

void dla_leave_blas(dla_blas *blas, dla_caller *caller)
{
    if (dla_innermost == caller)
        dla_innermost = caller->outer;
    if (!blas || !blas->get_threads)
        return;
    dla_lock(blas);
    dla_caller **link = &blas->callers;
    while (*link && *link != caller)
        link = &(*link)->earlier;
    if (*link) { /* The child of a fork has forgotten the callers. */
        *link = caller->earlier;
        dla_use_threads(blas);
    }
    dla_unlock(blas);
}

#ifdef DLA_STANDALONE
#include <pthread.h>
#ifdef _OPENMP
#include <omp.h>
#endif

/* Define these two for a BLAS other than OpenBLAS. */
#ifndef DLA_GET_THREADS
#define DLA_GET_THREADS openblas_get_num_threads
#define DLA_SET_THREADS openblas_set_num_threads
#endif
extern int DLA_GET_THREADS(void) __attribute__((weak));
extern void DLA_SET_THREADS(int64_t) __attribute__((weak));

static dla_blas dla_linked = {DLA_GET_THREADS, DLA_SET_THREADS, NULL, 0, 0, 0};
static dla_blas *const dla_usual_blas = &dla_linked;

static void dla_forget_callers(void)
{
    if (dla_linked.callers && dla_linked.has_changed)
        dla_linked.set_threads(dla_linked.hosts_threads);
    dla_linked.callers = NULL;
    dla_linked.is_locked = 0;
}

__attribute__((constructor)) static void dla_forget_callers_at_fork(void)
{
    pthread_atfork(NULL, NULL, dla_forget_callers);
}

static ptrdiff_t dla_usual_threads(void)
{
    ptrdiff_t count = 0;
    if (dla_linked.get_threads) {
        dla_lock(&dla_linked);
        count = dla_linked.callers ? dla_linked.hosts_threads : dla_linked.get_threads();
        dla_unlock(&dla_linked);
    }
#ifdef _OPENMP
    const ptrdiff_t allowed = omp_in_parallel() ? 1 : omp_get_max_threads();
    count = count > 0 && count < allowed ? count : allowed;
#endif
    return count > 1 ? count : 1;
}
#else
static dla_blas *const dla_usual_blas = NULL;

/* A thread that has not entered is one of the pool's. */
static ptrdiff_t dla_usual_threads(void)
{
    return 1;
}
#endif

ptrdiff_t dla_threads(void)
{
    return dla_innermost ? dla_innermost->threads : dla_usual_threads();
}

void *dla_begin_serial(void)
{
    dla_caller *const caller = malloc(sizeof *caller);
    if (caller) {
        caller->threads = 1;
        dla_enter_blas(dla_innermost ? dla_innermost->blas : dla_usual_blas, caller);
    }
    return caller;
}

void dla_end_serial(void *begun)
{
    dla_caller *const caller = begun;
    if (caller)
        dla_leave_blas(caller->blas, caller);
    free(caller);
}
