/* Dense multiply-adds, which keep a core's vector units at full speed.
 *
 * After some 10 ms without such work, Zen 3 runs gemm at down to 40% of its speed, and takes up to 4 ms to recover.
 * Waiting for calm must not do that to the call that follows. Only a loop that draws as much power as gemm prevents
 * it, so this one loads its factors, and they have all their bits set at random.
 *
 * Intel's cores put their 512-bit units to sleep after 0.7 ms. The next use throttles the core for up to 2 ms, and then
 * its clock drops by an eighth. A set-up of the caches can take longer than that, so they are woken before each call. */
#include "runtime.h"

#if defined(__x86_64__)

#include <immintrin.h>

enum { ROWS = 3, COLUMNS = 4, WIDTH = 4, TILES = 8, ROUNDS = 1000 };
enum { LONGEST_THROTTLE = 3000000, CLOCK_DROP = 400000 }; /* Nanoseconds. */
static const double THROTTLED = 2.75; /* A sibling thread takes at most half of the units. */

static __attribute__((target("avx2,fma"))) void multiply(const double *factors)
{
    __m256d sums[ROWS * COLUMNS] = {0};
    for (int round = 0; round < ROUNDS; round++) {
        const double *const tile = factors + round % TILES * (ROWS + COLUMNS) * WIDTH;
#pragma GCC unroll 12
        for (int n = 0; n < ROWS * COLUMNS; n++) {
            const __m256d left = _mm256_loadu_pd(tile + n % ROWS * WIDTH);
            const __m256d right = _mm256_loadu_pd(tile + (ROWS + n / ROWS) * WIDTH);
            sums[n] = _mm256_fmadd_pd(left, right, sums[n]);
            __asm__ volatile("" : "+x"(sums[n]));
        }
    }
}

static void keep_multiplying(uint64_t end)
{
    double factors[TILES * (ROWS + COLUMNS) * WIDTH] __attribute__((aligned(64)));
    uint64_t state = 1;
    for (size_t n = 0; n < sizeof factors / sizeof *factors; n++) {
        state = state * 6364136223846793005u + 1;
        factors[n] = (double)(int64_t)state * 1e-19;
    }
    while (dla_nanoseconds() < end)
        multiply(factors);
}

/* Returns whether the core was throttled. */
static __attribute__((target("avx512f"))) int multiply_widely(void)
{
    static uint64_t fewest = UINT64_MAX;
    const __m512d factor = _mm512_set1_pd(1.0 / 3);
    __m512d sums[ROWS * COLUMNS] = {0};
    const uint64_t start = dla_ticks();
    for (int round = 0; round < ROUNDS; round++) {
#pragma GCC unroll 12
        for (int n = 0; n < ROWS * COLUMNS; n++) {
            sums[n] = _mm512_fmadd_pd(factor, factor, sums[n]);
            __asm__ volatile("" : "+v"(sums[n]));
        }
    }
    const uint64_t ticks = dla_ticks() - start, before = __atomic_load_n(&fewest, __ATOMIC_RELAXED);
    if (ticks < before)
        __atomic_store_n(&fewest, ticks, __ATOMIC_RELAXED);
    return (double)ticks > THROTTLED * (double)before;
}

/* Goes on beyond the end until the core has settled. */
static void wake_units(uint64_t end)
{
    const uint64_t limit = end + LONGEST_THROTTLE;
    uint64_t now;
    do {
        const int was_throttled = multiply_widely() && multiply_widely(); /* An interrupt may have hit one. */
        now = dla_nanoseconds();
        if (was_throttled && now + CLOCK_DROP > end)
            end = now + CLOCK_DROP;
    } while (now < end && now < limit);
}

void dla_keep_units_awake(int64_t cycles)
{
    for (; cycles > 0; cycles -= ROUNDS * ROWS * COLUMNS / 2)
        multiply_widely();
}

int dla_do_units_sleep(void)
{
    return __builtin_cpu_is("intel") && __builtin_cpu_supports("avx512f");
}

void dla_exercise(int64_t nanoseconds)
{
    if (nanoseconds <= 0)
        return;
    const uint64_t end = dla_nanoseconds() + (uint64_t)nanoseconds;
    if (dla_do_units_sleep())
        wake_units(end);
    else if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        keep_multiplying(end);
}

#else

void dla_keep_units_awake(int64_t cycles)
{
    (void)cycles;
}

int dla_do_units_sleep(void)
{
    return 0;
}

void dla_exercise(int64_t nanoseconds)
{
    (void)nanoseconds;
}

#endif
