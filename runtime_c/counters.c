/* Event counters of the calling thread, through Linux's perf events. */
#define _DEFAULT_SOURCE
#include "runtime.h"

#include <errno.h>
#include <unistd.h>

#ifdef __linux__
#include <linux/perf_event.h>
#include <sys/syscall.h>

int dla_open_counter(uint32_t type, uint64_t config)
{
    struct perf_event_attr event = {.type = type, .size = sizeof event, .config = config};
    const int only_in_kernel = config == PERF_COUNT_SW_CONTEXT_SWITCHES || config == PERF_COUNT_SW_CPU_MIGRATIONS;
    event.read_format = PERF_FORMAT_TOTAL_TIME_ENABLED | PERF_FORMAT_TOTAL_TIME_RUNNING;
    event.exclude_kernel = event.exclude_hv = type != PERF_TYPE_SOFTWARE;
    long descriptor = syscall(SYS_perf_event_open, &event, 0, -1, -1, PERF_FLAG_FD_CLOEXEC);
    if (descriptor < 0 && !event.exclude_kernel && !only_in_kernel) { /* All that an ordinary user may count. */
        event.exclude_kernel = event.exclude_hv = 1;
        descriptor = syscall(SYS_perf_event_open, &event, 0, -1, -1, PERF_FLAG_FD_CLOEXEC);
    }
    return descriptor < 0 ? -errno : (int)descriptor;
}

#else

int dla_open_counter(uint32_t type, uint64_t config)
{
    (void)type, (void)config;
    return -ENOSYS;
}

#endif

dla_tally dla_read_counter(int descriptor)
{
    dla_tally tally;
    return read(descriptor, &tally, sizeof tally) == sizeof tally ? tally : (dla_tally){-1, 0, 0};
}

int64_t dla_events_between(dla_tally before, dla_tally after)
{
    const int64_t enabled = after.enabled - before.enabled, running = after.running - before.running;
    if (before.count < 0 || after.count < 0 || (running == 0 && enabled > 0))
        return -1;
    const int64_t count = after.count - before.count;
    return running < enabled ? (int64_t)((double)count * (double)enabled / (double)running + 0.5) : count;
}
