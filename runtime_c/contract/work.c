/* The cycles of the kernels on one box, as if all were in cache, and the choice among them. */
#include "work.h"
#include "weights.h"

#include <math.h>

census dla_census_of(const dla_shape *shape, const dla_plan *plan)
{
    census c = {{1, 1, 1, 1}, {1, 1, 1, 1}, {1, 1, 1, 1}, 1, 1, 0, {0}};
    for (int a = 0; a < shape->count; a++) {
        const int g = shape->group[a];
        const double extent = (double)shape->axis[a].extent, block = plan->block[a];
        c.entries[g] *= block;
        if (block < extent) {
            const double count = upward(extent / block);
            c.boxes[g] *= count;
            c.used[g] *= extent / (count * block);
            c.has_edges[g] |= count * block > extent;
        }
    }
    int64_t run = 1;
    for (int i = 0, runs = dla_run_axes(shape, plan); i < runs; i++)
        run *= plan->block[plan->run[i]];
    c.vectors = upward((double)run / shape->lanes);
    c.ragged = run & (shape->lanes - 1) ? 1 / c.vectors : 0;
    c.entries[plan->along] *= c.vectors / (double)run;
    for (int g = 0; g < DLA_GROUPS; g++) {
        c.entries[g] = dla_larger(c.entries[g] * c.used[g], 1);
        c.all_boxes *= c.boxes[g];
    }
    return c;
}

static tiling tiling_of(const dla_shape *shape, const dla_plan *plan, const census *c, int most_rows, int most_columns)
{
    const double down = upward(c->entries[DLA_ROWS] / most_rows),
                 across = upward(c->entries[DLA_COLUMNS] / most_columns);
    const double rows = c->entries[DLA_ROWS] / down, columns = c->entries[DLA_COLUMNS] / across;
    const double tiles = down * across * c->entries[DLA_BATCH], steps = c->entries[DLA_SUM];
    const double parts = shape->is_sum ? 1 : shape->parts, sums = rows * columns * parts;
    const int is_dot = plan->along == DLA_SUM;

    /* A vector that is used in place is seldom aligned, so it lies in two cache lines. */
    double loads = rows * (plan->packed[DLA_FIRST] ? W.load : W.split_load);
    if (plan->along == DLA_ROWS)
        loads += shape->is_sum ? 0 : columns * parts * W.load;
    else if (!shape->is_sum)
        loads += columns * ((plan->packed[DLA_SECOND] ? W.load : W.split_load) + (parts - 1));
    const double waiting = steps > 8 && !(is_dot && c->vectors > 4 && sums <= 2) ? W.latency : 0;
    double step = dla_larger(dla_larger(sums * shape->machine->rates.fma, loads), waiting) + W.step * (1 + loads / 8);
    step += is_dot ? W.run / c->vectors : 0;

    double each = is_dot ? W.reduction * parts : W.store * parts + W.masked_store * dla_smaller(c->ragged * rows, 1);
    each += c->boxes[DLA_SUM] > 1 ? W.reload : 0;
    const double ends = W.tile + W.entry * (rows + columns) + each * rows * columns;
    return (tiling){tiles * (steps * step + ends), tiles * steps, rows, columns};
}

static tiling streaming_of(const dla_shape *shape, const dla_plan *plan, const census *c)
{
    const double columns = plan->along == DLA_ROWS ? c->entries[DLA_COLUMNS] : 1, steps = c->entries[DLA_SUM];
    const double outputs = c->entries[DLA_ROWS] * c->entries[DLA_BATCH] * c->entries[DLA_COLUMNS] / columns;
    const double parts = shape->is_sum ? 1 : shape->parts, streams = plan->along == DLA_ROWS ? 1 : 2;
    const double step = dla_larger(streams * W.split_load, columns * parts * shape->machine->rates.fma);
    double ends = W.tile + W.reduction * parts + W.run * steps / c->vectors;
    if (plan->along != DLA_SUM) {
        const double start = W.tile + W.entry * dla_smaller(steps, DLA_MOST_STREAMS) * (1 + columns);
        ends = upward(steps * streams / DLA_MOST_STREAMS) * (W.step + columns * W.store * parts + start / c->vectors);
    }
    return (tiling){outputs * (steps * step + ends), outputs * steps, 1, columns};
}

/* Where a tile would use little again that it has loaded. */
static int should_stream(const dla_shape *shape, const dla_plan *plan, const census *c)
{
    const double uses = shape->volume[DLA_ROWS] * shape->volume[DLA_COLUMNS];
    if (!plan->runs || plan->packed[DLA_FIRST] || plan->packed[DLA_OUTPUT])
        return 0;
    if (plan->along == DLA_ROWS)
        return shape->volume[DLA_COLUMNS] <= DLA_STREAMED_COLUMNS &&
               c->vectors > (shape->volume[DLA_COLUMNS] > 1 ? DLA_LARGEST_TILE : 2);
    if (shape->is_sum || plan->packed[DLA_SECOND])
        return 0;
    return uses == 1 || (plan->along == DLA_BATCH && shape->volume[DLA_SUM] == 1 && c->vectors > 2);
}

tiling dla_chosen_tiling(const dla_shape *shape, const dla_plan *plan, const census *c)
{
    return plan->streams ? streaming_of(shape, plan, c) : tiling_of(shape, plan, c, plan->rows, plan->columns);
}

void dla_choose_tile(const dla_shape *shape, dla_plan *plan)
{
    const census c = dla_census_of(shape, plan);
    double best = INFINITY;
    for (int rows = 1, columns = DLA_LARGEST_TILE; rows <= DLA_LARGEST_TILE; rows++) {
        dla_tiler *const *const kernels = shape->machine->kernels->tiles[shape->type][plan->along][rows];
        while (columns > 0 && !kernels[shape->is_sum ? 0 : columns])
            columns--;
        if (columns == 0 || (rows > 1 && rows - 1 >= c.entries[DLA_ROWS] / c.used[DLA_ROWS]))
            break;
        const double cycles = tiling_of(shape, plan, &c, rows, columns).cycles;
        if (cycles <= best) {
            best = cycles;
            plan->rows = (uint8_t)rows;
            plan->columns = (uint8_t)columns;
        }
    }
    plan->streams = (uint8_t)should_stream(shape, plan, &c);
}

double dla_packing_cycles(const dla_shape *shape, const dla_plan *plan, int x, double *bytes)
{
    const dla_kernels *const kernels = shape->machine->kernels;
    int64_t strides[DLA_MOST_AXES];
    dla_method method;
    *bytes = (double)dla_buffer(shape, plan, x, strides);
    dla_choose_method(shape, x, plan->block, strides, &method);
    if (method.side)
        return method.pieces * dla_square_cycles(method.side, method.side * (int)method.unit);
    if (method.kernel == kernels->runs)
        return method.pieces * (W.copy_run + W.copy_vector * upward((double)method.unit / kernels->width));
    return method.pieces * dla_larger(W.piece, W.copy_vector * (double)method.unit / 64);
}

double dla_least_cycles(const dla_shape *shape, const dla_plan *plan)
{
    const census c = dla_census_of(shape, plan);
    double cycles = dla_chosen_tiling(shape, plan, &c).cycles * c.all_boxes, bytes;
    for (int x = 0; x < DLA_OPERANDS; x++)
        if (plan->packed[x])
            cycles += W.move + dla_packing_cycles(shape, plan, x, &bytes) * c.all_boxes / c.boxes[dla_lacks(x)];
    return cycles;
}
