/* A pool of threads that lives as long as the process. Its threads sleep soon after a job, which leaves the
 * cores to BLAS, and the caller works too, so a job never waits for a thread that has not started on it. */
#define _POSIX_C_SOURCE 200809L
#include "runtime.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>

enum { MOST_WORKERS = 1023, SPIN_TICKS = 400000 };

static struct {
    pthread_mutex_t lock;
    pthread_cond_t posted;
    ptrdiff_t workers;
    int busy;
    uint64_t posts;
    uint64_t jobs; /* Follows `posts` once the lock is free, for threads that spin without it. */
    dla_task *task;
    ptrdiff_t *shared;
    ptrdiff_t tasks, next, seats, working;
} pool = {.lock = PTHREAD_MUTEX_INITIALIZER, .posted = PTHREAD_COND_INITIALIZER};

int dla_thread_limit;

static pthread_once_t fork_handled = PTHREAD_ONCE_INIT;

static void take_tasks(void)
{
    ptrdiff_t task;
    while ((task = __atomic_fetch_add(&pool.next, 1, __ATOMIC_RELAXED)) < pool.tasks)
        pool.task(pool.shared, task);
}

static void *work(void *unused)
{
    for (;;) {
        pthread_mutex_lock(&pool.lock);
        while (pool.seats == 0)
            pthread_cond_wait(&pool.posted, &pool.lock);
        const uint64_t job = pool.posts;
        pool.seats--;
        __atomic_fetch_add(&pool.working, 1, __ATOMIC_RELAXED);
        pthread_mutex_unlock(&pool.lock);
        take_tasks();
        __atomic_fetch_sub(&pool.working, 1, __ATOMIC_RELEASE);
        const uint64_t since = dla_ticks();
        while (__atomic_load_n(&pool.jobs, __ATOMIC_RELAXED) <= job && dla_ticks() - since < SPIN_TICKS)
            dla_relax();
    }
    return unused;
}

/* The child of a fork has none of the threads, and starts new ones when it needs them. */
static void forget_threads(void)
{
    pthread_mutex_init(&pool.lock, NULL);
    pthread_cond_init(&pool.posted, NULL);
    pool.workers = pool.seats = pool.working = pool.busy = 0;
}

static void handle_fork(void)
{
    pthread_atfork(NULL, NULL, forget_threads);
}

static void start_workers(ptrdiff_t count)
{
    sigset_t all, before;
    sigfillset(&all);
    sigdelset(&all, dla_lane_signal());
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    while (pool.workers < count && pool.workers < MOST_WORKERS && pthread_create(&thread, NULL, work, NULL) == 0) {
        pthread_detach(thread);
        pool.workers++;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

void dla_parallel(dla_task *task, ptrdiff_t *shared, ptrdiff_t tasks, ptrdiff_t threads)
{
    pthread_once(&fork_handled, handle_fork);
    if (__atomic_exchange_n(&pool.busy, 1, __ATOMIC_ACQUIRE)) {
        for (ptrdiff_t i = 0; i < tasks; i++) /* Another caller has the pool, and with it the other cores. */
            task(shared, i);
        return;
    }
    if (pool.workers < threads - 1)
        start_workers(threads - 1);
    pthread_mutex_lock(&pool.lock);
    pool.task = task;
    pool.shared = shared;
    pool.tasks = tasks;
    pool.next = 0;
    pool.seats = (tasks < threads ? tasks : threads) - (tasks > 0);
    const uint64_t job = ++pool.posts;
    pthread_mutex_unlock(&pool.lock);
    __atomic_store_n(&pool.jobs, job, __ATOMIC_RELAXED);
    pthread_cond_broadcast(&pool.posted);

    take_tasks();

    pthread_mutex_lock(&pool.lock);
    pool.seats = 0;
    pthread_mutex_unlock(&pool.lock);
    const uint64_t since = dla_ticks();
    while (__atomic_load_n(&pool.working, __ATOMIC_ACQUIRE) > 0)
        dla_ticks() - since < SPIN_TICKS ? dla_relax() : (void)sched_yield();
    __atomic_store_n(&pool.busy, 0, __ATOMIC_RELEASE);
}
