/* Dense multiply-adds, which keep a core's vector units at full speed.
 *
 * After some 10 ms without such work, Zen 3 runs gemm at down to 40% of its speed, and takes up to 4 ms to recover.
 * Waiting for calm must not do that to the call that follows. Only a loop that draws as much power as gemm prevents
 * it, so this one loads its factors, and they have all their bits set at random. */
#include "runtime.h"

#if defined(__x86_64__)

#include <immintrin.h>

enum { ROWS = 3, COLUMNS = 4, WIDTH = 4, TILES = 8, ROUNDS = 1000 };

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

void dla_exercise(int64_t nanoseconds)
{
    if (nanoseconds <= 0 || !__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
        return;
    const uint64_t end = dla_nanoseconds() + (uint64_t)nanoseconds;
    double factors[TILES * (ROWS + COLUMNS) * WIDTH] __attribute__((aligned(64)));
    uint64_t state = 1;
    for (size_t n = 0; n < sizeof factors / sizeof *factors; n++) {
        state = state * 6364136223846793005u + 1;
        factors[n] = (double)(int64_t)state * 1e-19;
    }
    while (dla_nanoseconds() < end)
        multiply(factors);
}

#else

void dla_exercise(int64_t nanoseconds)
{
    (void)nanoseconds;
}

#endif
