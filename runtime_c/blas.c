/* The number of a BLAS's threads is a setting of the whole library, which others may share and change. Concurrent
 * callers get the count of the latest, and the last to leave puts back what the first has found. */
#define _POSIX_C_SOURCE 200809L
#include "runtime.h"

#include <sched.h>

static void lock(dla_blas *blas)
{
    while (__atomic_exchange_n(&blas->is_locked, 1, __ATOMIC_ACQUIRE))
        sched_yield();
}

static void unlock(dla_blas *blas)
{
    __atomic_store_n(&blas->is_locked, 0, __ATOMIC_RELEASE);
}

static void use_threads(dla_blas *blas)
{
    const int64_t count = blas->callers ? blas->callers->threads : blas->hosts_threads;
    if (blas->get_threads() != count)
        blas->set_threads(count);
}

void dla_enter_blas(dla_blas *blas, dla_caller *caller)
{
    if (!blas->get_threads)
        return;
    lock(blas);
    if (!blas->callers)
        blas->hosts_threads = blas->get_threads();
    caller->earlier = blas->callers;
    blas->callers = caller;
    use_threads(blas);
    unlock(blas);
}

void dla_leave_blas(dla_blas *blas, dla_caller *caller)
{
    if (!blas->get_threads)
        return;
    lock(blas);
    dla_caller **link = &blas->callers;
    while (*link && *link != caller)
        link = &(*link)->earlier;
    if (*link) { /* The child of a fork has forgotten the callers. */
        *link = caller->earlier;
        use_threads(blas);
    }
    unlock(blas);
}
