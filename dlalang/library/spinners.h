/* OpenBLAS's threads yield in a loop for a tenth of a second after a call, and would halve the speed of a team. */
#include <stdint.h>
#include <time.h>

static int64_t dla_nanoseconds(clockid_t clock)
{
    struct timespec now = {0, 0};
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

/* A thread that yields is charged its time at once, and any other only at a tick. */
static int dla_sees_others_charged(void)
{
    enum { LOOKS = 5 };
    const int64_t own = dla_nanoseconds(CLOCK_THREAD_CPUTIME_ID), before = dla_nanoseconds(CLOCK_PROCESS_CPUTIME_ID);
    int64_t after = before;
    for (int look = 0; look < LOOKS; look++)
        after = dla_nanoseconds(CLOCK_PROCESS_CPUTIME_ID);
    return after - before > dla_nanoseconds(CLOCK_THREAD_CPUTIME_ID) - own;
}

/* Twice, since a tick may fall into one look. */
__attribute__((visibility("hidden"))) int dla_has_spinners(void)
{
    return dla_sees_others_charged() && dla_sees_others_charged();
}
