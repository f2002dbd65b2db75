#define _POSIX_C_SOURCE 200809L
#include "runtime.h"

#include <time.h>

uint64_t dla_nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000u + (uint64_t)now.tv_nsec;
}

uint64_t dla_ticks(void)
{
#if defined(__x86_64__)
    /* The fence lets earlier instructions finish first. */
    uint32_t low, high;
    __asm__ volatile("lfence; rdtsc" : "=a"(low), "=d"(high) : : "memory");
    return (uint64_t)high << 32 | low;
#else
    return dla_nanoseconds();
#endif
}

void dla_both_clocks(uint64_t *ticks, uint64_t *nanoseconds)
{
    uint64_t narrowest = UINT64_MAX;
    for (int attempt = 0; attempt < 8; attempt++) {
        const uint64_t before = dla_ticks(), now = dla_nanoseconds(), gap = dla_ticks() - before;
        if (gap < narrowest) {
            narrowest = gap;
            *ticks = before + gap / 2;
            *nanoseconds = now;
        }
    }
}
