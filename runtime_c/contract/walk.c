/* The walk through the grid of boxes, on one thread or several. */
#include "../runtime.h"
#include "shape.h"

#include <stdlib.h>

enum { ON_STACK = 24 << 10, TASKS_PER_THREAD = 8 };

/* The three nested loops over boxes, each through the axes of some groups. */
enum { INNER, SUMMING, OUTER, LOOPS };

typedef struct {
    dla_layout layout;
    dla_operands operands;
    dla_list axes[LOOPS]; /* Those that are cut, the fastest first. */
    int64_t boxes[LOOPS];
    int64_t shares[LOOPS]; /* A task has one share of each loop. */
    int64_t part_bytes;
    int64_t tasks, next_task;
    int failed;
} grid;

static void add_group(grid *g, int loop, int group)
{
    const dla_shape *const shape = g->layout.shape;
    int largest = -1;
    for (int x = 0; x < DLA_OPERANDS; x++)
        if (dla_lacks(x) != group && !(x == DLA_SECOND && shape->is_sum))
            largest = largest < 0 || shape->bytes[x] > shape->bytes[largest] ? x : largest;
    for (int i = 0; i < shape->order[largest].count; i++) {
        const int a = shape->order[largest].axis[i];
        if (shape->group[a] == group && g->layout.plan->block[a] < shape->axis[a].extent) {
            g->axes[loop].axis[g->axes[loop].count++] = (uint8_t)a;
            g->boxes[loop] *= dla_pieces(shape->axis[a].extent, g->layout.plan->block[a]);
        }
    }
}

/* Threads take tasks as they become free, which evens out cores of different speed. */
static void lay_out_grid(grid *g)
{
    const dla_plan *const plan = g->layout.plan;
    for (int loop = 0; loop < LOOPS; loop++) {
        g->axes[loop].count = 0;
        g->boxes[loop] = 1;
    }
    add_group(g, plan->sum_inside ? OUTER : INNER, plan->moving);
    add_group(g, SUMMING, DLA_SUM);
    add_group(g, OUTER, plan->moving == DLA_ROWS ? DLA_COLUMNS : DLA_ROWS);
    add_group(g, OUTER, DLA_BATCH);
    const int64_t wanted = plan->threads > 1 ? plan->threads * TASKS_PER_THREAD : 1;
    g->shares[SUMMING] = plan->parts;
    g->shares[OUTER] = dla_least(g->boxes[OUTER], dla_pieces(wanted, plan->parts));
    /* Each share of the inner loop packs the same input again, so there are only as many as even out the threads. */
    const int64_t others = plan->parts * g->shares[OUTER];
    const int is_even = others % plan->threads == 0 || 2 * others > wanted;
    g->shares[INNER] = is_even ? 1 : dla_least(g->boxes[INNER], plan->threads);
    g->tasks = others * g->shares[INNER];
    g->next_task = g->failed = 0;
}

/* A task's range of each loop, and where it is in them. */
typedef struct {
    int64_t first[LOOPS], end[LOOPS], at[LOOPS];
    int64_t part;
} cursor;

static cursor start_of(const grid *g, int64_t task)
{
    cursor c;
    c.part = task / g->shares[INNER] % g->shares[SUMMING];
    for (int loop = 0; loop < LOOPS; loop++) {
        const int64_t shares = g->shares[loop], share = task % shares;
        const int64_t each = g->boxes[loop] / shares, extra = g->boxes[loop] % shares;
        c.first[loop] = c.at[loop] = share * each + dla_least(share, extra);
        c.end[loop] = c.first[loop] + each + (share < extra);
        task /= shares;
    }
    return c;
}

/* Returns 0 after the task's last box. */
static int advance(cursor *c)
{
    for (int loop = 0; loop < LOOPS; loop++) {
        if (++c->at[loop] < c->end[loop])
            return 1;
        c->at[loop] = c->first[loop];
    }
    return 0;
}

static void locate(const grid *g, const cursor *c, dla_box *box)
{
    const dla_shape *const shape = g->layout.shape;
    const int32_t *const block = g->layout.plan->block;
    for (int x = 0; x < DLA_OPERANDS; x++)
        box->start[x] = g->operands.start[x];
    box->start[DLA_OUTPUT] += c->part * g->part_bytes;
    for (int a = 0; a < shape->count; a++)
        box->extents[a] = block[a];
    for (int loop = 0; loop < LOOPS; loop++) {
        int64_t number = c->at[loop];
        for (int i = 0; number; i++) {
            const int a = g->axes[loop].axis[i];
            const int64_t count = dla_pieces(shape->axis[a].extent, block[a]), first = number % count * block[a];
            for (int x = 0; x < DLA_OPERANDS; x++)
                box->start[x] += first * shape->axis[a].stride[x];
            box->extents[a] = (int32_t)dla_least(block[a], shape->axis[a].extent - first);
            number /= count;
        }
    }
    box->is_first = c->at[SUMMING] == c->first[SUMMING];
    box->is_last = c->at[SUMMING] == c->end[SUMMING] - 1;
}

static void run_task(const grid *g, int64_t task, dla_worker *worker)
{
    cursor c = start_of(g, task);
    dla_box boxes[2];
    locate(g, &c, &boxes[0]);
    for (int now = 0, more = 1; more; now = !now) {
        if ((more = advance(&c)))
            locate(g, &c, &boxes[!now]);
        dla_multiply_box(worker, &boxes[now], more ? &boxes[!now] : NULL, &g->operands);
    }
}

static void take_tasks(ptrdiff_t *shared, ptrdiff_t thread)
{
    grid *const g = (grid *)shared;
    char stack[ON_STACK] __attribute__((aligned(DLA_LINE)));
    (void)thread;
    if (__atomic_load_n(&g->next_task, __ATOMIC_RELAXED) >= g->tasks)
        return;
    char *const scratch = g->layout.scratch <= ON_STACK ? stack : dla_borrow(g->layout.scratch);
    if (!scratch) {
        __atomic_store_n(&g->failed, 1, __ATOMIC_RELAXED);
        return;
    }
    dla_worker worker;
    dla_start_worker(&g->layout, &g->operands, scratch, &worker);
    for (int64_t task; (task = __atomic_fetch_add(&g->next_task, 1, __ATOMIC_RELAXED)) < g->tasks;)
        run_task(g, task, &worker);
    if (scratch != stack)
        dla_return(scratch);
}

static int walk(const dla_shape *shape, const dla_plan *plan, const dla_operands *operands, int64_t part_bytes)
{
    grid g;
    dla_layout_of(shape, plan, &g.layout);
    g.operands = *operands;
    g.operands.start[DLA_FIRST] = operands->start[plan->swapped ? DLA_SECOND : DLA_FIRST];
    g.operands.start[DLA_SECOND] = operands->start[plan->swapped ? DLA_FIRST : DLA_SECOND];
    g.part_bytes = part_bytes;
    lay_out_grid(&g);
    const int64_t threads = dla_least(plan->threads, g.tasks);
    if (threads > 1)
        dla_parallel(take_tasks, (ptrdiff_t *)&g, threads, threads);
    else
        take_tasks((ptrdiff_t *)&g, 0);
    return g.failed;
}

/* Each part of the sum goes to a dense tensor of its own. A second contraction adds those up. */
static int walk_in_parts(dla_shape *shape, const dla_plan *plan, const dla_operands *operands)
{
    const dla_list *const order = &shape->order[DLA_OUTPUT];
    dla_problem total = {shape->type, 1, 1, order->count + 1, {{0, {0}}}};
    int64_t bytes = shape->size, shift[DLA_OPERANDS];
    for (int i = 0; i < order->count; i++) {
        dla_axis *const axis = &shape->axis[order->axis[i]];
        total.axis[i] = (dla_axis){axis->extent, {bytes, 0, axis->stride[DLA_OUTPUT]}};
        axis->stride[DLA_OUTPUT] = bytes;
        bytes *= axis->extent;
    }
    total.axis[order->count] = (dla_axis){plan->parts, {bytes, 0, 0}};
    char *const parts = malloc((size_t)(bytes * plan->parts));
    if (!parts)
        return 1;
    const dla_operands first = {{operands->start[DLA_FIRST], operands->start[DLA_SECOND], parts}, operands->alpha, 0};
    const dla_operands second = {{parts, parts, operands->start[DLA_OUTPUT]}, NULL, operands->accumulate};
    dla_plan adding;
    dla_simplify(&total, shift); /* No stride is negative, so nothing shifts. */
    dla_plans(&total, shape->machine, &adding, 1);
    const int failed = walk(shape, plan, &first, bytes) || dla_contract(&total, shape->machine, &adding, &second);
    free(parts);
    return failed;
}

int dla_contract(const dla_problem *problem, const dla_machine *machine, const dla_plan *plan,
                 const dla_operands *operands)
{
    dla_shape shape;
    dla_shape_of(problem, machine, plan->swapped, &shape);
    return plan->parts > 1 ? walk_in_parts(&shape, plan, operands) : walk(&shape, plan, operands, 0);
}
