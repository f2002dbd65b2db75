/* OpenBLAS's threads spin for a tenth of a second after a call, and would halve the speed of a team. */
#include <dirent.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { DLA_MOST_MEMBERS = 512 };

typedef struct {
    int count, ids[DLA_MOST_MEMBERS];
} dla_members;

/* The caller and the threads of its team, which may spin too, but wait for its tasks. */
static const dla_members *dla_own_threads(void)
{
    static __thread dla_members known;
    const int threads = (int)dla_threads(), count = threads < DLA_MOST_MEMBERS ? threads : DLA_MOST_MEMBERS;
#ifdef _OPENMP
    if (known.count != count && !dla_is_forked) {
        int *const ids = known.ids;
#pragma omp parallel num_threads(count)
        ids[omp_get_thread_num()] = (int)syscall(SYS_gettid);
    }
#endif
    known.count = count;
    known.ids[0] = (int)syscall(SYS_gettid);
    return &known;
}

/* The clock of a thread is exact while it is on a core. Linux forms its id like this. */
static int dla_is_running(int thread)
{
    const clockid_t clock = (clockid_t)(~(unsigned)thread << 3 | 6);
    struct timespec before = {0, 0}, after = {0, 0};
    if (clock_gettime(clock, &before) || clock_gettime(clock, &after))
        return 0;
    return before.tv_nsec != after.tv_nsec;
}

static int dla_is_among(const dla_members *members, int thread)
{
    for (int place = 0; place < members->count; place++)
        if (members->ids[place] == thread)
            return 1;
    return 0;
}

__attribute__((visibility("hidden"))) int dla_has_spinners(void)
{
    const dla_members *const own = dla_own_threads();
    DIR *const threads = opendir("/proc/self/task");
    if (!threads)
        return 0;
    int found = 0;
    for (const struct dirent *entry; !found && (entry = readdir(threads));) {
        const int thread = atoi(entry->d_name);
        found = thread > 0 && !dla_is_among(own, thread) && dla_is_running(thread);
    }
    closedir(threads);
    return found;
}
