/* Exercises each part of the runtime, so that sanitizers can watch. */
#include "runtime.h"
#include <assert.h>
#include <stdlib.h>
#include <string.h>

static void square(ptrdiff_t *shared, ptrdiff_t task)
{
    ptrdiff_t *const scratch = dla_borrow(1 << 20);
    scratch[(1 << 20) / sizeof *scratch - 1] = task;
    shared[task] = task * task;
    dla_return(scratch);
}

int main(void)
{
    ptrdiff_t squares[50];
    for (ptrdiff_t threads = 1; threads <= 4; threads++) {
        memset(squares, 0, sizeof squares);
        dla_parallel(square, squares, 50, threads);
        assert(squares[49] == 49 * 49);
    }

    char *const memory = calloc(1101, 1), *const source = memset(malloc(1101), 7, 1101);
    dla_region region = {memory + 1, 100, {3, 1, 1, 1}, {500, 0, 0, 0}};
    void *arguments[DLA_MOST_ARGUMENTS] = {&region, source + 1};
    const dla_call calls[] = {{(void (*)(void))dla_restore, arguments, 2, 1},
                              {(void (*)(void))dla_read, arguments, 1, 2},
                              {(void (*)(void))dla_dirty, arguments, 1, 1},
                              {(void (*)(void))dla_evict, arguments, 1, 1}};
    const int64_t order[] = {0, 3, 2, 1}, starts[] = {1, 2, 2};
    uint64_t ticks[4];
    intptr_t results[4];
    int64_t running;
    const dla_findings findings = {ticks, results, &running, 0, NULL, NULL};
    dla_sample(calls, order, 4, &findings);
    dla_groups(calls, starts, 2, 2);
    assert(memory[1100] == 7 && memory[101] == 0 && ticks[0] > 0);

    const double rate = 1;
    void *spins[DLA_MOST_ARGUMENTS] = {(void *)2000000};
    const dla_call slow = {(void (*)(void))dla_spin, spins, 1, 1};
    const dla_trial trial = {0, 1, 1, 1};
    dla_outcome outcome;
    dla_gate.patience = 0.01;
    dla_open_gate(NULL, 0, 1, &rate);
    assert(dla_sample_calmly(&slow, order, &trial, 0, 1, &findings, &outcome) == 1);
    dla_close_gate();
    assert(outcome.ticks > 0 && outcome.cycles > 0 && dla_gate.paused > 0);

    const dla_access accesses[] = {{0, 4, 0, 2, 0, 2, 256}, {1, 6, 0, 1, 0, 1, 64}, {0, 8, 0, 2, 0, 2, 256}};
    float distances[3];
    int32_t scratch[3];
    dla_distances(accesses, 3, 256, distances, scratch);
    assert(distances[0] < 0 && distances[2] >= 64);
    free(memory);
    free(source);
    return 0;
}
