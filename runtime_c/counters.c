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
    event.exclude_kernel = event.exclude_hv = type != PERF_TYPE_SOFTWARE;
    long descriptor = syscall(SYS_perf_event_open, &event, 0, -1, -1, PERF_FLAG_FD_CLOEXEC);
    if (descriptor < 0 && !event.exclude_kernel) { /* All that an ordinary user may count. */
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

int64_t dla_read_counter(int descriptor)
{
    int64_t count;
    return read(descriptor, &count, sizeof count) == sizeof count ? count : 0;
}
