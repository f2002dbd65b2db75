#include "runtime.h"

#include <string.h>

#if defined(__x86_64__)
#include <cpuid.h>
#endif

enum { LINE = 64 };

typedef void run_action(char *run, int64_t bytes, intptr_t extra);

static inline void for_each_run(const dla_region *region, run_action *act, intptr_t extra)
{
    const int64_t *extent = region->extent, *stride = region->stride;
    if (region->bytes == 0)
        return;
    for (int64_t l = 0; l < extent[3]; l++)
        for (int64_t k = 0; k < extent[2]; k++)
            for (int64_t j = 0; j < extent[1]; j++)
                for (int64_t i = 0; i < extent[0]; i++)
                    act(region->start + i * stride[0] + j * stride[1] + k * stride[2] + l * stride[3], region->bytes,
                        extra);
}

/* The distance from a byte to the start of the next cache line. */
static inline int64_t to_next_line(const char *byte)
{
    return LINE - (int64_t)((uintptr_t)byte % LINE);
}

static inline void read_run(char *run, int64_t bytes, intptr_t unused)
{
    (void)unused;
    (void)*(volatile char *)run;
    for (int64_t at = to_next_line(run); at < bytes; at += LINE)
        (void)*(volatile char *)(run + at);
}

static inline void dirty_run(char *run, int64_t bytes, intptr_t unused)
{
    volatile char *const byte = run;
    (void)unused;
    byte[0] = byte[0];
    for (int64_t at = to_next_line(run); at < bytes; at += LINE)
        byte[at] = byte[at];
}

static inline void restore_run(char *run, int64_t bytes, intptr_t distance)
{
    memcpy(run, (const char *)((intptr_t)run + distance), (size_t)bytes);
}

intptr_t dla_read(const dla_region *region)
{
    for_each_run(region, read_run, 0);
    return 0;
}

intptr_t dla_dirty(const dla_region *region)
{
    for_each_run(region, dirty_run, 0);
    return 0;
}

static void read_region(const void *region)
{
    dla_read(region);
}

intptr_t dla_share(const dla_region *region)
{
    dla_send_workers(read_region, region);
    return 0;
}

intptr_t dla_restore(const dla_region *region, const char *source)
{
    for_each_run(region, restore_run, (intptr_t)source - (intptr_t)region->start);
    return 0;
}

intptr_t dla_nothing(void)
{
    return 0;
}

#if defined(__x86_64__) || defined(__aarch64__)

static inline void evict_run(char *run, int64_t bytes, intptr_t unordered)
{
    for (int64_t at = 0; at < bytes; at += to_next_line(run + at)) {
#if defined(__x86_64__)
        if (unordered)
            __asm__ volatile("clflushopt %0" : "+m"(run[at]));
        else
            __asm__ volatile("clflush %0" : "+m"(run[at]));
#else
        (void)unordered;
        __asm__ volatile("dc civac, %0" : : "r"(run + at) : "memory");
#endif
    }
}

intptr_t dla_evict(const dla_region *region)
{
#if defined(__x86_64__)
    static int has_clflushopt = -1; /* Asked once: in a virtual machine cpuid is very slow. */
    if (has_clflushopt < 0) {
        unsigned a, b = 0, c, d;
        has_clflushopt = __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b >> 23 & 1);
    }
    for_each_run(region, evict_run, has_clflushopt);
    __asm__ volatile("mfence" : : : "memory");
#else
    for_each_run(region, evict_run, 0);
    __asm__ volatile("dsb ish" : : : "memory");
#endif
    return 0;
}

#else

intptr_t dla_evict(const dla_region *region)
{
    (void)region;
    return 1;
}

#endif
