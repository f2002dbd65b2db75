/* The native side of dlalang: it times calls, prepares the caches for them, and runs them on threads. */
#ifndef DLA_RUNTIME_H
#define DLA_RUNTIME_H

#include <stddef.h>
#include <stdint.h>

/* timer.c */

uint64_t dla_nanoseconds(void);
/* A counter of constant rate: the time stamp counter on x86-64, nanoseconds elsewhere. */
uint64_t dla_ticks(void);
/* Reads that counter and the monotonic clock, in nanoseconds, at nearly the same moment. */
void dla_both_clocks(uint64_t *ticks, uint64_t *nanoseconds);
/* Appends the ticks to the array that *cursor points into. */
void dla_stamp(uint64_t **cursor);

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
/* Makes groups of calls on several threads. Group g has the calls from starts[g] up to starts[g + 1]. */
intptr_t dla_groups(const dla_call *calls, const int64_t *starts, ptrdiff_t groups, ptrdiff_t threads);

/* counters.c */

/* A file descriptor, or minus the number of the error. */
int dla_open_counter(uint32_t type, uint64_t config);
int64_t dla_read_counter(int descriptor);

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
