/* The schedule that openmp.c and libgomp's queue would give, on any number of cores. dlalang/predict/schedules.py
 * mirrors the structure. */
#include "tasks.h"

#include <stdlib.h>

/* So many comparisons of two uses take as long as the creation of a task in trial.c. An edge counts as one more. */
enum { PAIRS_PER_TASK = 24 };

typedef struct {
    int64_t tasks, cores, band;
    const int64_t *first_use; /* For each task, and one for the end. */
    const dla_block *blocks;
    const int64_t *writes;
    const double *seconds;
    double start, creation; /* Seconds for a window, and for each task, before any task runs. */
    /* What it finds for each task. */
    double *begins;
    int64_t *core;
    double *chain;   /* The seconds of the longest chain that ends with it. */
    int64_t *before; /* In that chain. */
} dla_simulation;

typedef struct {
    int task, rest;
    double end;
} core_state;

typedef struct {
    const dla_simulation *given;
    dla_graph graph;
    int64_t offset; /* Of the window. */
    core_state *cores;
    int *queue;
    int head, tail;
    double now;
} simulator;

static void begin(simulator *s, int64_t core, int list)
{
    s->cores[core].task = list;
    if (list == DLA_NO_TASK)
        return;
    int rest = ((dla_node *)s->graph.nodes.items)[list].next;
    if (rest != DLA_NO_TASK && s->tail - s->head < DLA_QUEUED * s->given->cores) {
        s->queue[s->tail++] = rest;
        rest = DLA_NO_TASK;
    }
    s->given->begins[s->offset + list] = s->now;
    s->given->core[s->offset + list] = core;
    s->cores[core] = (core_state){list, rest, s->now + s->given->seconds[s->offset + list]};
}

static void run_window(simulator *s)
{
    s->now += s->given->start + s->given->creation * (s->graph.nodes.count + s->graph.compared / PAIRS_PER_TASK);
    s->head = s->tail = 0;
    begin(s, 0, dla_first_tasks(&s->graph));
    for (;;) {
        int64_t first = -1;
        for (int64_t core = 0; core < s->given->cores; core++) {
            if (s->cores[core].task == DLA_NO_TASK && s->head < s->tail)
                begin(s, core, s->queue[s->head++]);
            if (s->cores[core].task != DLA_NO_TASK && (first < 0 || s->cores[core].end < s->cores[first].end))
                first = core;
        }
        if (first < 0)
            return;
        s->now = s->cores[first].end;
        begin(s, first, dla_release(&s->graph, s->cores[first].task, s->cores[first].rest));
    }
}

/* `last` ends the longest chain of the windows before, and the result that of this one. */
static int64_t find_chains(const simulator *s, int64_t last)
{
    const dla_node *const nodes = s->graph.nodes.items;
    const dla_edge *const edges = s->graph.edges.items;
    double *const chain = s->given->chain;
    int64_t *const before = s->given->before;
    for (int task = 0; task < s->graph.nodes.count; task++)
        before[s->offset + task] = last;
    for (int64_t task = s->offset; task < s->offset + s->graph.nodes.count; task++) {
        chain[task] = s->given->seconds[task] + (before[task] < 0 ? 0 : chain[before[task]]);
        for (int at = nodes[task - s->offset].edges; at != DLA_NO_TASK; at = edges[at].next) {
            int64_t *const theirs = before + s->offset + edges[at].task;
            if (*theirs < 0 || chain[*theirs] <= chain[task])
                *theirs = task;
        }
        last = last < 0 || chain[last] <= chain[task] ? task : last;
    }
    return last;
}

/* Gives the seconds until the last task ends, or -1 without memory. */
double dla_simulate(const dla_simulation *given)
{
    simulator s = {.given = given, .graph.band = given->band};
    s.cores = malloc((size_t)given->cores * sizeof *s.cores);
    s.queue = malloc(DLA_WINDOW * sizeof *s.queue);
    s.graph.lacks_memory = !s.cores || !s.queue;
    for (int64_t core = 0; s.cores && core < given->cores; core++)
        s.cores[core].task = DLA_NO_TASK;
    for (int64_t last = -1; s.offset < given->tasks && !s.graph.lacks_memory; s.offset += DLA_WINDOW) {
        dla_clear_graph(&s.graph);
        for (int64_t task = s.offset; task < given->tasks && task < s.offset + DLA_WINDOW; task++)
            if (dla_add_task(&s.graph))
                for (int64_t use = given->first_use[task]; use < given->first_use[task + 1]; use++)
                    dla_add_use(&s.graph, given->blocks[use], (int)given->writes[use]);
        if (!s.graph.lacks_memory) {
            run_window(&s);
            last = find_chains(&s, last);
        }
    }
    dla_free_graph(&s.graph);
    free(s.cores);
    free(s.queue);
    return s.graph.lacks_memory ? -1 : s.now;
}
