/* The walk over a stack: in chunks for the threads, and within those by vectors or one problem at a time. */
#define _POSIX_C_SOURCE 200809L
#include "apply.h"

#include <math.h>
#include <pthread.h>
#include <string.h>

enum { NEAR_SCRATCH = 32 << 10, LINE = 64 };

typedef struct {
    const dla_recipe *recipe;
    char *const *arrays;
    int64_t chunk;
    dla_failure *failure;
    pthread_mutex_t failing;
} job;

static char *located(const job *j, int64_t n, int64_t problem)
{
    const dla_recipe *const r = j->recipe;
    const int64_t *const step = r->operands[n].stack_step;
    char *place = j->arrays[n];
    for (int64_t axis = r->axes - 1; axis > 0; problem /= r->extent[axis--])
        place += problem % r->extent[axis] * step[axis];
    return place + problem * step[0];
}

/* Idle lanes repeat the last problem. */
static void locate_lanes(const job *j, int64_t n, int64_t first, int64_t last, char **places)
{
    const dla_recipe *const r = j->recipe;
    const int64_t lanes = r->lanes, step = r->operands[n].stack_step[r->axes - 1], extent = r->extent[r->axes - 1];
    char *const start = located(j, n, first);
    if (last - first + 1 == lanes && (r->axes == 1 || first % extent + lanes <= extent))
        for (int64_t lane = 0; lane < lanes; lane++)
            places[lane] = start + lane * step;
    else
        for (int64_t lane = 0; lane < lanes; lane++)
            places[lane] = located(j, n, first + lane < last ? first + lane : last);
}

/* The next problems, if they follow closely. The processor does not see one stream in the lanes' several. */
static void prefetch_after(const dla_recipe *r, const dla_operand *o, const char *first)
{
    const int64_t span = r->lanes * o->stack_step[r->axes - 1];
    if (span <= 2 * r->lanes * o->rows * o->columns * o->itemsize)
        for (int64_t at = span; at < 2 * span; at += LINE)
            __builtin_prefetch(first + at, 0, 2);
}

static void note_failure(job *j, dla_failure failure)
{
    pthread_mutex_lock(&j->failing);
    if (failure.problem < j->failure->problem)
        *j->failure = failure;
    pthread_mutex_unlock(&j->failing);
}

static dla_failure failure_at(const dla_recipe *r, const int64_t *slots, int64_t problem)
{
    for (int64_t n = 0; n < r->operand_count; n++) {
        const dla_operand *const o = &r->operands[n];
        const int64_t bytes = slots[DLA_ADDRESS] - slots[o->alone.slot];
        const int64_t at = bytes / (o->is_pivots ? r->integer_size : o->itemsize);
        const int64_t row = at % o->alone.leading, column = at / o->alone.leading;
        if (bytes >= 0 && row < o->rows && column < o->columns)
            return (dla_failure){slots[DLA_CAUSE], slots[DLA_ADDRESS], problem, n, row, column};
    }
    return (dla_failure){slots[DLA_CAUSE], slots[DLA_ADDRESS], problem, -1, 0, 0};
}

/* Returns whether all went well. */
static int run_alone(job *j, int64_t first, int64_t end, char *scratch)
{
    const dla_recipe *const r = j->recipe;
    int64_t slots[r->alone.slot_count];
    char *places[r->operand_count];
    memcpy(slots, r->alone.slots, sizeof slots);
    for (int64_t problem = first; problem < end; problem++) {
        for (int64_t n = 0; n < r->operand_count; n++) {
            const dla_operand *const o = &r->operands[n];
            char *const place = located(j, n, problem);
            const int is_there = problem > first && place == places[n] && !o->is_written;
            if (o->alone.offset >= 0 && !is_there)
                dla_copy_in(r, o, place, scratch + o->alone.offset);
            slots[o->alone.slot] = (intptr_t)(o->alone.offset < 0 ? place : scratch + o->alone.offset);
            places[n] = place;
        }
        if (r->alone.function(slots)) {
            note_failure(j, failure_at(r, slots, problem));
            return 0;
        }
        for (int64_t n = 0; n < r->operand_count; n++)
            if (r->operands[n].is_written && r->operands[n].alone.offset >= 0)
                dla_copy_out(r, &r->operands[n], scratch + r->operands[n].alone.offset, places[n]);
    }
    return 1;
}

static int is_shared(const dla_recipe *r, const dla_operand *o)
{
    for (int64_t axis = 0; axis < r->axes; axis++)
        if (o->stack_step[axis])
            return 0;
    return !o->is_written;
}

static void run_in_lanes(job *j, int64_t first, int64_t end, char *scratch)
{
    const dla_recipe *const r = j->recipe;
    int64_t slots[r->in_lanes.slot_count];
    char *places[r->operand_count][DLA_MOST_LANES];
    memcpy(slots, r->in_lanes.slots, sizeof slots);
    for (int64_t problem = first; problem < end; problem += r->lanes) {
        const int64_t last = (problem + r->lanes < end ? problem + r->lanes : end) - 1;
        for (int64_t n = 0; n < r->operand_count; n++) {
            const dla_operand *const o = &r->operands[n];
            if (problem > first && is_shared(r, o))
                continue;
            locate_lanes(j, n, problem, last, places[n]);
            dla_gather(r, o, places[n], scratch + o->in_lanes.offset);
            prefetch_after(r, o, places[n][0]);
            slots[o->in_lanes.slot] = (intptr_t)(scratch + o->in_lanes.offset);
        }
        if (r->in_lanes.function(slots)) {
            if (!run_alone(j, problem, last + 1, scratch + r->in_lanes.scratch))
                return;
            continue;
        }
        for (int64_t n = 0; n < r->operand_count; n++)
            if (r->operands[n].is_written)
                dla_scatter(r, &r->operands[n], scratch + r->operands[n].in_lanes.offset, places[n]);
    }
}

static void run_chunk(ptrdiff_t *shared, ptrdiff_t chunk)
{
    job *const j = (job *)shared;
    const dla_recipe *const r = j->recipe;
    const int64_t first = chunk * j->chunk, end = first + j->chunk < r->problems ? first + j->chunk : r->problems;
    if (first > __atomic_load_n(&j->failure->problem, __ATOMIC_RELAXED))
        return;
    char near[NEAR_SCRATCH] __attribute__((aligned(LINE)));
    const int64_t bytes = r->alone.scratch + r->in_lanes.scratch;
    char *const scratch = bytes <= NEAR_SCRATCH ? near : dla_borrow(bytes);
    if (!scratch)
        note_failure(j, (dla_failure){DLA_NO_MEMORY, 0, first, -1, 0, 0});
    else if (r->lanes)
        run_in_lanes(j, first, end, scratch);
    else
        run_alone(j, first, end, scratch);
    if (scratch != near)
        dla_return(scratch);
}

/* No two elements in a row below the diagonal are nonzero. NaN counts as 0 there. */
static void check_schur_form(job *j, int64_t n, int64_t problem)
{
    const dla_operand *const o = &j->recipe->operands[n];
    const char *place = located(j, n, problem) + o->row_step;
    for (int64_t row = 1, run = 0; row < o->rows; row++, place += o->row_step + o->column_step) {
        const double element = o->itemsize == 4 ? *(const float *)place : *(const double *)place;
        run = fabs(element) > 0 ? run + 1 : 0;
        if (run == 2)
            note_failure(j, (dla_failure){DLA_NO_SCHUR_FORM, 0, problem, n, row - 1, row - 2});
    }
}

static int64_t threads_for(const dla_recipe *r)
{
    int64_t threads = r->threads;
    if (r->may_be_limited && dla_thread_limit && dla_thread_limit < threads)
        threads = dla_thread_limit;
    const int64_t numpys = r->may_be_limited && r->numpy_threads ? r->numpy_threads() : threads;
    return numpys < 1 ? 1 : numpys < threads ? numpys : threads;
}

int64_t dla_apply(const dla_recipe *r, char *const *arrays, dla_failure *failure)
{
    job j = {r, arrays, r->problems, failure, PTHREAD_MUTEX_INITIALIZER};
    *failure = (dla_failure){0, 0, INT64_MAX, -1, 0, 0};
    for (int64_t n = 0; n < r->operand_count; n++)
        for (int64_t problem = 0; r->operands[n].is_schur_form && problem < r->problems; problem++)
            check_schur_form(&j, n, problem);
    if (failure->cause || !r->problems)
        return failure->cause;
    /* The threads take a problem each if that keeps them all busy. Otherwise they are the library's. */
    const int64_t threads = threads_for(r), chunks = (r->problems + r->chunk - 1) / r->chunk;
    const int is_spread = threads > 1 && chunks > 1 && (r->problems % threads == 0 || r->problems > 2 * threads);
    dla_caller caller = {.threads = is_spread ? 1 : threads};
    dla_enter_blas(r->blas, &caller);
    if (is_spread) {
        j.chunk = r->chunk;
        dla_parallel(run_chunk, (ptrdiff_t *)&j, chunks, threads);
    } else {
        run_chunk((ptrdiff_t *)&j, 0);
    }
    dla_leave_blas(r->blas, &caller);
    return failure->cause;
}
