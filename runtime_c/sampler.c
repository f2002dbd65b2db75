#include "runtime.h"

#define TYPES_8 void *, void *, void *, void *, void *, void *, void *, void *
#define TYPES_24 TYPES_8, TYPES_8, TYPES_8
#define VALUES_8(a) (a)[0], (a)[1], (a)[2], (a)[3], (a)[4], (a)[5], (a)[6], (a)[7]
#define VALUES_24(a) VALUES_8(a), VALUES_8((a) + 8), VALUES_8((a) + 16)

/* The caller removes the arguments in every 64-bit calling convention, so a function may be passed more than
 * it takes. The array always has room for the next of these three lengths. */
#if defined(__clang__)
__attribute__((no_sanitize("function")))
#endif
intptr_t dla_invoke(const dla_call *call)
{
    void **const a = call->arguments;
    intptr_t result = 0;
    for (int64_t i = 0; i < call->repeats; i++) {
        if (call->count <= 8)
            result = ((intptr_t (*)(TYPES_8))call->function)(VALUES_8(a));
        else if (call->count <= 24)
            result = ((intptr_t (*)(TYPES_24))call->function)(VALUES_24(a));
        else
            result = ((intptr_t (*)(TYPES_24, TYPES_24))call->function)(VALUES_24(a), VALUES_24(a + 24));
    }
    return result;
}

static void start_counting(const dla_findings *findings, dla_tally *before)
{
    for (int64_t c = 0; c < findings->counters; c++)
        before[c] = dla_read_counter((int)findings->descriptors[c]);
}

static void stop_counting(const dla_findings *findings, const dla_tally *before, int64_t entry)
{
    int64_t *const events = findings->events + entry * findings->counters;
    for (int64_t c = 0; c < findings->counters; c++)
        events[c] = dla_events_between(before[c], dla_read_counter((int)findings->descriptors[c]));
}

void dla_sample(const dla_call *calls, const int64_t *order, int64_t length, const dla_findings *findings)
{
    dla_tally before[findings->counters + 1];
    for (int64_t i = 0; i < length; i++) {
        const dla_call call = calls[order[i]];
        *findings->running = i;
        start_counting(findings, before);
        const uint64_t start = dla_ticks();
        const intptr_t result = dla_invoke(&call);
        findings->ticks[i] = dla_ticks() - start;
        findings->results[i] = result;
        stop_counting(findings, before, i);
    }
}

int64_t dla_sample_calmly(const dla_call *calls, const int64_t *order, const dla_trial *trials, int64_t first,
                          int64_t count, const dla_findings *findings, dla_outcome *outcomes)
{
    const double waited = dla_gate.waited;
    dla_tally before[findings->counters + 1];
    for (int64_t t = first; t < count; t++) {
        dla_limber_up();
        if (trials[t].waits && !dla_await_calm(0.2 - (dla_gate.waited - waited)))
            return t;
        for (int64_t i = t ? trials[t - 1].timed + 1 : 0; i < trials[t].timed; i++)
            dla_invoke(&calls[order[i]]);
        const dla_call call = calls[order[trials[t].timed]];
        dla_prepare_watch((int)trials[t].is_long, (int)trials[t].pauses);
        start_counting(findings, before);
        dla_start_watch(trials[t].is_long && !findings->counters); /* They would count the gate's own work. */
        findings->results[t] = dla_invoke(&call);
        dla_stop_watch();
        stop_counting(findings, before, t);
        outcomes[t] = dla_read_watch();
    }
    return count;
}

void dla_stamp(uint64_t **cursor)
{
    *(*cursor)++ = dla_watch_ticks();
}

static void run_group(ptrdiff_t *shared, ptrdiff_t group)
{
    const dla_call *const calls = (const dla_call *)shared[0];
    const int64_t *const starts = (const int64_t *)shared[1];
    for (int64_t i = starts[group]; i < starts[group + 1]; i++)
        dla_invoke(&calls[i]);
}

intptr_t dla_groups(const dla_call *calls, const int64_t *starts, ptrdiff_t groups, ptrdiff_t threads)
{
    ptrdiff_t shared[] = {(ptrdiff_t)calls, (ptrdiff_t)starts};
    if (groups == 1)
        run_group(shared, 0);
    else
        dla_parallel(run_group, shared, groups, threads);
    return 0;
}
