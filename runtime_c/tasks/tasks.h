/* Runs kernel calls as a graph of OpenMP tasks, which wait for each other where their memory overlaps.
 * Emitted C holds this file, callers.c, graph.c, submit.c and openmp.c, with DLA_STANDALONE defined. */
#ifndef DLA_TASKS_H
#define DLA_TASKS_H

#include <stddef.h>
#include <stdint.h>

#ifndef DLA_API
#define DLA_API
#endif

/* callers.c. Mirrored in dlalang/native/blas.py. */

typedef struct dla_caller {
    int64_t threads;
    struct dla_caller *earlier; /* On any thread. */
    struct dla_caller *outer;   /* On this one. */
    struct dla_blas *blas;
} dla_caller;

typedef struct dla_blas {
    int (*get_threads)(void); /* NULL if the library has no threads. */
    void (*set_threads)(int64_t);
    dla_caller *callers;
    int64_t hosts_threads, has_changed, is_locked;
} dla_blas;

DLA_API void dla_enter_blas(dla_blas *blas, dla_caller *caller);
DLA_API void dla_leave_blas(dla_blas *blas, dla_caller *caller);
/* How many the calling thread may use. */
DLA_API ptrdiff_t dla_threads(void);
/* Between these two that is 1, for the BLAS too. The second takes what the first gives. */
DLA_API void *dla_begin_serial(void);
DLA_API void dla_end_serial(void *begun);

/* graph.c */

enum {
    DLA_NO_TASK = -1,
    DLA_WINDOW = 16384, /* Tasks. They all end before the next ones begin. */
    DLA_BANDS = 1024,
    DLA_QUEUED =
        48 /* For each thread. From 64 on, libgomp would run a new task at once, inside the one that makes it. */
};

/* Its first two slots take the cause and the address of a fault. It returns 1 if what depends on it must not run. */
typedef int dla_job(ptrdiff_t *slots);

/* Columns of so many bytes, which lie a stride apart. */
typedef struct {
    int64_t start, bytes, columns, stride;
} dla_block;

typedef struct {
    dla_job *job;
    int slots;            /* Where they start among those of all tasks. */
    int edges, last_edge; /* The first of a list, and the task that was last added to it. */
    int waiting;          /* For so many tasks. */
    int height;           /* The tasks in the longest chain that starts here. */
    int next;             /* In a list of tasks that are ready. */
    int has_failed;       /* Or waits for one that has. */
} dla_node;

typedef struct {
    int task, next;
} dla_edge;

typedef struct {
    void *items;
    int count, room;
} dla_pile;

typedef struct {
    dla_pile nodes, edges, uses, slots;
    int64_t band;              /* Bytes. A use is listed under each band of memory that it spans. */
    int uses_in[DLA_BANDS][2]; /* The first of a list of reads, and of one of writes. */
    int64_t compared;          /* Pairs of uses, for the simulation. */
    int lacks_memory, threads, queued;
} dla_graph;

/* Room for so many more items, or NULL. */
DLA_API void *dla_push(dla_graph *graph, dla_pile *pile, int count, size_t size);
DLA_API void dla_clear_graph(dla_graph *graph);
DLA_API void dla_free_graph(dla_graph *graph);
DLA_API dla_node *dla_add_task(dla_graph *graph);
/* Of the last task. */
DLA_API void dla_add_use(dla_graph *graph, dla_block block, int writes);
DLA_API int dla_is_written(const dla_graph *graph, dla_block block);
/* These two give lists of ready tasks, with the longest chain first. */
DLA_API int dla_first_tasks(dla_graph *graph);
DLA_API int dla_release(dla_graph *graph, int finished, int list);

/* submit.c: what compiled programs call. A function that can stop them gives NULL or 1 for that. */

DLA_API void *dla_open_graph(ptrdiff_t *fault, ptrdiff_t band);
/* The caller fills the slots after the first two, and then says what the task reads and writes. */
DLA_API ptrdiff_t *dla_new_task(void *opened, dla_job *job, ptrdiff_t slots);
DLA_API void dla_reads(void *opened, const void *start, ptrdiff_t bytes, ptrdiff_t columns, ptrdiff_t stride);
DLA_API void dla_writes(void *opened, const void *start, ptrdiff_t bytes, ptrdiff_t columns, ptrdiff_t stride);
/* Before the caller reads this itself. */
DLA_API int dla_await(void *opened, const void *start, ptrdiff_t bytes, ptrdiff_t columns, ptrdiff_t stride);
/* Once the tasks so far have ended. */
DLA_API void dla_free_later(void *opened, void *workspace, ptrdiff_t bytes);
/* Runs what is left, and records the fault that comes first in the order of the program. */
DLA_API int dla_close_graph(void *opened, int has_stopped);

static inline void dla_execute(dla_graph *graph, int task)
{
    dla_node *const node = (dla_node *)graph->nodes.items + task;
    if (!node->has_failed)
        node->has_failed = node->job((ptrdiff_t *)graph->slots.items + node->slots);
}

/* openmp.c. Returns 0 if it gets no threads, and has run nothing. */
DLA_API int dla_run_team(dla_graph *graph, int is_forked);

#endif
