/* Short loops whose speed tells the clock of a core, whether it has to share, and whether memory is busy. */
#include "runtime.h"

enum { ROUNDS = 400, WARM_UP = 8, CYCLES_PER_ROUND = 12, MEMORY_BYTES = 16 << 10 };

#define KEEP(x) __asm__ volatile("" : "+r"(x))
#define TWICE(code) code code

/* Each multiplication waits three cycles for the last, and leaves the core almost idle. So only the clock counts. */
static __attribute__((noinline, aligned(64))) double narrow_ticks(int rounds)
{
    uint64_t x = 3;
    const uint64_t start = dla_ticks();
    for (int i = 0; i < rounds; i++) {
        TWICE(TWICE(x *= x; KEEP(x);))
    }
    return (double)(dla_ticks() - start);
}

/* Independent additions fill every slot of the core, so that a sibling thread must take its share from them. */
static __attribute__((noinline, aligned(64))) double adding_ticks(int rounds)
{
    uint64_t a = 1, b = 2, c = 3, d = 4, e = 5, f = 6, step = 7;
    KEEP(step);
    const uint64_t start = dla_ticks();
    for (int i = 0; i < rounds; i++) {
        TWICE(TWICE(TWICE(a += step; KEEP(a); b += step; KEEP(b); c += step; KEEP(c); d += step; KEEP(d); e += step;
                          KEEP(e); f += step; KEEP(f);)))
    }
    return (double)(dla_ticks() - start);
}

#if defined(__x86_64__)

/* Intel's cores assign additions to their ports by guesswork, so that calm readings scatter by 3%. These instructions
 * fill as many slots, and need no port. */
static __attribute__((noinline, aligned(64))) double idling_ticks(int rounds)
{
    const uint64_t start = dla_ticks();
    for (int i = 0; i < rounds; i++)
        __asm__ volatile(".rept 47; nopl (%rax); .endr");
    return (double)(dla_ticks() - start);
}

#endif

static double wide_ticks(int rounds)
{
#if defined(__x86_64__)
    if (__builtin_cpu_is("intel"))
        return idling_ticks(rounds);
#endif
    return adding_ticks(rounds);
}

dla_reading dla_probe_core(void)
{
    narrow_ticks(WARM_UP);
    wide_ticks(WARM_UP);
    const double before = narrow_ticks(ROUNDS), wide = wide_ticks(ROUNDS), after = narrow_ticks(ROUNDS);
    const double narrow = before < after ? before : after; /* An interrupt may have hit one. */
    return (dla_reading){wide / narrow, ROUNDS * CYCLES_PER_ROUND / narrow};
}

intptr_t dla_spin(intptr_t rounds)
{
    if (dla_do_units_sleep())
        dla_keep_units_awake(rounds * CYCLES_PER_ROUND);
    else
        narrow_ticks((int)rounds);
    return 0;
}

double dla_probe_memory(void)
{
    static char lines[MEMORY_BYTES] __attribute__((aligned(4096))) = {1};
    const dla_region region = {lines, MEMORY_BYTES, {1, 1, 1, 1}, {0, 0, 0, 0}};
    dla_evict(&region);
    const uint64_t start = dla_ticks();
    dla_read(&region);
    return (double)(dla_ticks() - start);
}
