/* Collects the tasks of a program, and runs them a window at a time. After a fault, all that does not depend on it
 * still runs, so not even then does the result depend on the schedule. */
#include "tasks.h"

#include <pthread.h>
#include <stdlib.h>

enum { DLA_SHORT_OF_MEMORY = 6 }; /* As `Cause` in dlalang/kernels/spec.py has it. */
enum { DLA_MOST_HELD = 256 << 20 };

typedef struct {
    dla_graph graph;
    dla_pile workspaces;
    ptrdiff_t held; /* Their bytes. */
    ptrdiff_t *fault, cause, address;
    int has_stopped;
} dla_opened;

#ifdef DLA_STANDALONE
static int dla_is_forked;
static int (*const dla_team)(dla_graph *, int) = dla_run_team;
#else
int dla_is_forked;
int (*dla_team)(dla_graph *, int); /* Set once OpenMP is loaded. */
#endif

static void dla_note_fork(void)
{
    dla_is_forked = 1;
}

__attribute__((constructor)) static void dla_note_forks(void)
{
    pthread_atfork(NULL, NULL, dla_note_fork);
}

static void dla_note_faults(dla_opened *self)
{
    const dla_node *const nodes = self->graph.nodes.items;
    for (int task = 0; task < self->graph.nodes.count; task++) {
        const ptrdiff_t *const slots = (ptrdiff_t *)self->graph.slots.items + nodes[task].slots;
        if (!self->cause) {
            self->cause = slots[0];
            self->address = slots[1];
        }
        self->has_stopped |= nodes[task].has_failed;
    }
}

static void dla_run_window(dla_opened *self)
{
    dla_graph *const graph = &self->graph;
    if (graph->lacks_memory) {
        self->cause = self->cause ? self->cause : DLA_SHORT_OF_MEMORY;
        self->has_stopped = 1;
    } else if (graph->nodes.count) {
        void *const serial = dla_begin_serial();
        const int is_shared = graph->threads > 1 && graph->nodes.count > 1 && dla_team;
        if (!is_shared || !dla_team(graph, dla_is_forked)) {
            for (int task = 0; task < graph->nodes.count; task++) {
                dla_execute(graph, task);
                dla_release(graph, task, DLA_NO_TASK);
            }
        }
        dla_end_serial(serial);
        dla_note_faults(self);
    }
    dla_clear_graph(graph);
    for (int n = 0; n < self->workspaces.count; n++)
        free(((void **)self->workspaces.items)[n]);
    self->workspaces.count = 0;
    self->held = 0;
}

void *dla_open_graph(ptrdiff_t *fault, ptrdiff_t band)
{
    dla_opened *const self = calloc(1, sizeof *self);
    if (self) {
        self->fault = fault;
        self->cause = fault[0];
        self->address = fault[1];
        self->graph.band = band > 0 ? band : 1;
        self->graph.threads = (int)dla_threads();
        dla_clear_graph(&self->graph);
    }
    return self;
}

ptrdiff_t *dla_new_task(void *opened, dla_job *job, ptrdiff_t slots)
{
    dla_opened *const self = opened;
    dla_graph *const graph = &self->graph;
    if (graph->nodes.count == DLA_WINDOW)
        dla_run_window(self);
    if (self->has_stopped || graph->lacks_memory)
        return NULL;
    dla_node *const node = dla_add_task(graph);
    ptrdiff_t *const own = node ? dla_push(graph, &graph->slots, (int)slots, sizeof *own) : NULL;
    if (own) {
        node->job = job;
        node->slots = graph->slots.count - (int)slots;
        own[0] = own[1] = 0;
    }
    return own;
}

void dla_reads(void *opened, const void *start, ptrdiff_t bytes, ptrdiff_t columns, ptrdiff_t stride)
{
    dla_add_use(&((dla_opened *)opened)->graph, (dla_block){(intptr_t)start, bytes, columns, stride}, 0);
}

void dla_writes(void *opened, const void *start, ptrdiff_t bytes, ptrdiff_t columns, ptrdiff_t stride)
{
    dla_add_use(&((dla_opened *)opened)->graph, (dla_block){(intptr_t)start, bytes, columns, stride}, 1);
}

int dla_await(void *opened, const void *start, ptrdiff_t bytes, ptrdiff_t columns, ptrdiff_t stride)
{
    dla_opened *const self = opened;
    if (self->graph.lacks_memory || dla_is_written(&self->graph, (dla_block){(intptr_t)start, bytes, columns, stride}))
        dla_run_window(self);
    return self->has_stopped;
}

void dla_free_later(void *opened, void *workspace, ptrdiff_t bytes)
{
    dla_opened *const self = opened;
    void **const place = dla_push(&self->graph, &self->workspaces, 1, sizeof *place);
    if (place)
        *place = workspace;
    self->held += bytes;
    if (!place || self->held > DLA_MOST_HELD)
        dla_run_window(self);
    if (!place)
        free(workspace);
}

int dla_close_graph(void *opened, int has_stopped)
{
    dla_opened *const self = opened;
    dla_run_window(self);
    if (self->cause) { /* The caller's own fault comes after all its tasks. */
        self->fault[0] = self->cause;
        self->fault[1] = self->address;
    }
    has_stopped |= self->has_stopped;
    dla_free_graph(&self->graph);
    free(self->workspaces.items);
    free(self);
    return has_stopped;
}
