/* The native side of dlalang: it times calls, prepares the caches for them, and runs them on threads. */
#ifndef DLA_RUNTIME_H
#define DLA_RUNTIME_H

#include "tasks/tasks.h"

#include <stddef.h>
#include <stdint.h>

static inline double dla_smaller(double a, double b)
{
    return a < b ? a : b;
}
static inline double dla_larger(double a, double b)
{
    return a > b ? a : b;
}

/* For the body of a loop that waits. */
static inline void dla_relax(void)
{
#if defined(__x86_64__)
    __builtin_ia32_pause();
#endif
}

/* timer.c */

enum { DLA_NANOSECONDS = 1000000000 }; /* In a second. */

uint64_t dla_nanoseconds(void);
/* A counter of constant rate: the time stamp counter on x86-64, nanoseconds elsewhere. */
uint64_t dla_ticks(void);
/* Reads that counter and the monotonic clock, in nanoseconds, at nearly the same moment. */
void dla_both_clocks(uint64_t *ticks, uint64_t *nanoseconds);

/* probe.c */

typedef struct {
    double load;  /* Lowest, and always the same, while no other thread shares the core. */
    double clock; /* Cycles in a tick. */
} dla_reading;

/* Takes five microseconds. */
dla_reading dla_probe_core(void);
/* Keeps the core busy for a time that depends on its clock alone. */
intptr_t dla_spin(intptr_t rounds);
/* The ticks for some lines that are in no cache. */
double dla_probe_memory(void);

/* exercise.c */

void dla_exercise(int64_t nanoseconds);
int dla_do_units_sleep(void); /* So soon that each call needs some exercise before it. */
void dla_keep_units_awake(int64_t cycles);

/* lanes.c */

typedef struct {
    int64_t thread;   /* As the kernel counts them. */
    int64_t is_alone; /* No other thread of the measurement has the same core. */
} dla_worker_lane;

typedef struct {
    dla_reading slowest; /* With the caller's clock: the least of several readings would be too low. */
    double least_load;
    double lost, most_lost; /* Nanoseconds without a core since the last survey: of the caller, and of any lane. */
    double round_trip;      /* Nanoseconds for a cache line to a worker and back, on average. 0 without workers. */
} dla_survey;

typedef void dla_errand(const void *argument);

/* Which workers must not block. */
int dla_lane_signal(void);
void dla_open_lanes(const dla_worker_lane *workers, int64_t count, int is_alone, void (*on_alarm)(void));
void dla_close_lanes(void);
/* Interrupts the caller once, after less than a second, or never for 0. Returns 0 if it cannot. */
int dla_set_alarm(int64_t nanoseconds);
/* Stops the workers until they are released, and probes every core after so many nanoseconds of exercise. */
dla_survey dla_survey_lanes(int64_t exercise);
/* Has every worker run the errand, inside a signal's handler. */
void dla_send_workers(dla_errand *errand, const void *argument);
/* While the workers are stopped, leaves all cores idle for a millisecond. */
void dla_rest_lanes(void);
void dla_release_lanes(void);

/* calm.c */

/* Corrects the gate's calm load. `now` is in nanoseconds. */
void dla_learn_load(double load, uint64_t now);
int dla_is_load_calm(double load);
int dla_is_memory_busy(void);
/* Whether the cores have been much nearer than this. */
int dla_is_far(double round_trip);
/* With open lanes, finds out once for so many workers whether cores that are far apart ever come nearer. */
void dla_explore_distance(int64_t workers);

/* gate.c */

typedef struct {
    double calm;              /* The load of a calm core, as far as it is known. */
    double highest_calm;      /* That this kind of core can have. */
    double patience, waited;  /* Seconds. */
    double calm_share;        /* Of the last seconds of watching. */
    volatile uint64_t paused; /* Ticks, of all interruptions so far. */
} dla_gate_state;

extern dla_gate_state dla_gate;

typedef struct {
    double ticks, cycles;
    double disturbed; /* Of the ticks. */
    double level;     /* The load that counted as calm at the start. */
    double load;      /* Summed over the ticks. */
} dla_outcome;

void dla_open_gate(const dla_worker_lane *workers, int64_t count, int64_t is_alone, const double *ticks_per_nanosecond);
void dla_close_gate(void);
/* Exercises all cores, if they have long been without a timed call. */
void dla_limber_up(void);
/* Returns 0 if it is not calm after so many seconds, and there is patience left. */
int dla_await_calm(double seconds);
/* These four follow each other. The first and the last take a look. */
void dla_prepare_watch(int is_long, int pauses);
void dla_start_watch(int interrupts);
void dla_stop_watch(void);
dla_outcome dla_read_watch(void);
/* Ticks that stand still while the gate interrupts a call. */
uint64_t dla_watch_ticks(void);

/* sampler.c */

enum { DLA_MOST_ARGUMENTS = 48 };

/* A function whose arguments are all pointers, or integers of their size. */
typedef struct {
    void (*function)(void);
    void **arguments;
    int64_t count;
    int64_t repeats;
} dla_call;

/* Makes the call `repeats` times and returns the last result, which is meaningless for a void function. */
intptr_t dla_invoke(const dla_call *call);

/* Where a sample's findings go. Each array has an entry for every call that is made. */
typedef struct {
    uint64_t *ticks;
    intptr_t *results;
    volatile int64_t *running; /* The place in the order of the call that is being made. */
    int64_t counters;
    const int64_t *descriptors;
    int64_t *events; /* `counters` entries for every call. */
} dla_findings;

/* Makes calls[order[0]], calls[order[1]], ... */
void dla_sample(const dla_call *calls, const int64_t *order, int64_t length, const dla_findings *findings);

/* The calls of the order up to `timed` prepare for that one. They begin after the previous trial's. */
typedef struct {
    int64_t timed, is_long, waits, pauses;
} dla_trial;

/* Times trials through the open gate, from number `first` on. The findings have an entry for each trial, and no ticks.
 * Returns where it has got to: it comes back now and then while it waits. */
int64_t dla_sample_calmly(const dla_call *calls, const int64_t *order, const dla_trial *trials, int64_t first,
                          int64_t count, const dla_findings *findings, dla_outcome *outcomes);
/* Appends the gate's ticks to the array that *cursor points into. */
void dla_stamp(uint64_t **cursor);
/* Makes groups of calls on several threads. Group g has the calls from starts[g] up to starts[g + 1]. */
intptr_t dla_groups(const dla_call *calls, const int64_t *starts, ptrdiff_t groups, ptrdiff_t threads);

/* counters.c */

/* A file descriptor, or minus the number of the error. */
int dla_open_counter(uint32_t type, uint64_t config);

/* With more events than the hardware has counters, each runs only for a part of the nanoseconds that it is enabled. */
typedef struct {
    int64_t count, enabled, running;
} dla_tally;

dla_tally dla_read_counter(int descriptor);
/* Scaled up to the whole time, or -1 if the counter had no turn. */
int64_t dla_events_between(dla_tally before, dla_tally after);

/* cache.c */

enum { DLA_MOST_DIMENSIONS = 4 };

/* Contiguous runs of `bytes` bytes, repeated along up to four dimensions. Strides are in bytes. */
typedef struct {
    char *start;
    int64_t bytes;
    int64_t extent[DLA_MOST_DIMENSIONS];
    int64_t stride[DLA_MOST_DIMENSIONS];
} dla_region;

/* Reads every cache line of the region. */
intptr_t dla_read(const dla_region *region);
/* Writes every cache line of the region, with what it holds. */
intptr_t dla_dirty(const dla_region *region);
/* Has the workers of the open lanes read the region, so that their caches hold it too. */
intptr_t dla_share(const dla_region *region);
/* Removes the region from all caches. Returns 1 if this processor cannot. */
intptr_t dla_evict(const dla_region *region);
/* Fills the region from one of the same form that starts at `source`. */
intptr_t dla_restore(const dla_region *region, const char *source);
intptr_t dla_nothing(void);

/* threads.c */

/* What threadpoolctl has asked for, or 0. Those who choose a number of threads keep to it. */
extern int dla_thread_limit;

typedef void dla_task(ptrdiff_t *shared, ptrdiff_t task);

/* Runs task(shared, 0) to task(shared, tasks - 1) on up to `threads` threads, the caller's among them. */
void dla_parallel(dla_task *task, ptrdiff_t *shared, ptrdiff_t tasks, ptrdiff_t threads);

/* scratch.c */

/* Memory on huge pages, aligned to a cache line, or NULL. The thread that borrows it returns it. */
void *dla_borrow(ptrdiff_t bytes);
void dla_return(void *borrowed);

/* Like malloc(). Large workspace is new to the process at each call, so it gets huge pages, which fault less often. */
void *dla_workspace(ptrdiff_t bytes);

/* distances.c */

/* A rectangle of a buffer. Accesses with the same `moment` happen together. */
typedef struct {
    int32_t buffer, moment;
    int32_t top, bottom, left, right;
    float bytes;
} dla_access;

/* For each access, the bytes touched since most of its rectangle was last touched, or -1 if that was not within
 * `window` accesses. Call c has the moments 2c and 2c + 1; two skipped calls separate two problems.
 * `scratch` has an entry for each access. */
void dla_distances(const dla_access *accesses, int64_t count, int64_t window, float *distances, int32_t *scratch);

#endif
