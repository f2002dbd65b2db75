/* The work on one box: its tables of offsets, packing, the tiles, and prefetching the next box meanwhile. */
#include "shape.h"

#include <string.h>

enum { AHEAD_PADDING = 2 * DLA_LARGEST_TILE, PAGE = 4096 };
enum { SHORTEST_PASS = 4 }; /* Lines. A shorter one would wait for what the last has stored. */

static int64_t lines_in(const dla_footprint *footprint)
{
    return dla_pieces(footprint->run - 1, DLA_LINE) + 1; /* A run that is not aligned reaches into one more. */
}

static int guide_of(const dla_shape *shape, const dla_plan *plan, int group)
{
    switch (group) {
    case DLA_ROWS:
        return dla_guide(shape, plan, DLA_OUTPUT, DLA_FIRST);
    case DLA_COLUMNS:
        return dla_guide(shape, plan, DLA_OUTPUT, DLA_SECOND);
    case DLA_SUM:
        return dla_follows_second(shape, plan) ? DLA_SECOND : dla_guide(shape, plan, DLA_FIRST, DLA_SECOND);
    default:
        return dla_guide(shape, plan, DLA_OUTPUT, dla_guide(shape, plan, DLA_FIRST, DLA_SECOND));
    }
}

static void lay_out_groups(const dla_shape *shape, const dla_plan *plan, dla_layout *layout)
{
    uint64_t in_run = 0;
    int64_t run = 1;
    for (int i = 0; i < layout->runs; i++) {
        in_run |= UINT64_C(1) << plan->run[i];
        run *= plan->block[plan->run[i]];
    }
    for (int g = 0; g < DLA_GROUPS; g++) {
        const dla_list *const order = &shape->order[guide_of(shape, plan, g)];
        layout->axes[g].count = 0;
        layout->in_group[g] = 0;
        layout->entries[g] = g == plan->along && g != DLA_SUM ? dla_pieces(run, shape->lanes) : 1;
        for (int i = 0; i < order->count; i++) {
            const int a = order->axis[i];
            if (shape->group[a] != g)
                continue;
            layout->in_group[g] |= UINT64_C(1) << a;
            if (!(in_run >> a & 1)) {
                layout->axes[g].axis[layout->axes[g].count++] = (uint8_t)a;
                layout->entries[g] *= plan->block[a];
            }
        }
        layout->scratch += layout->entries[g] * (int64_t)(g == DLA_SUM ? sizeof(dla_step) : sizeof(dla_place));
    }
}

void dla_layout_of(const dla_shape *shape, const dla_plan *plan, dla_layout *layout)
{
    layout->shape = shape;
    layout->plan = plan;
    layout->runs = dla_run_axes(shape, plan);
    layout->scratch = 8 * AHEAD_PADDING;
    lay_out_groups(shape, plan, layout);
    for (int x = 0; x < DLA_OPERANDS; x++) {
        layout->in_operand[x] = ~layout->in_group[dla_lacks(x)];
        layout->buffer_bytes[x] = layout->offsets[x] = layout->lines[x] = 0;
        if (plan->packed[x]) {
            layout->buffer_bytes[x] = dla_buffer(shape, plan, x, layout->strides[x]);
            layout->offsets[x] = dla_most_offsets(shape, x, plan->block);
        } else {
            for (int a = 0; a < shape->count; a++)
                layout->strides[x][a] = shape->axis[a].stride[x];
        }
        if (plan->fetched[x]) {
            dla_footprint footprint;
            dla_footprint_of(shape, plan->block, x, &footprint);
            layout->lines[x] = lines_in(&footprint);
            for (int i = 0; i < footprint.repeats.count; i++)
                layout->lines[x] *= plan->block[footprint.repeats.axis[i]];
        }
        const int moves = x == DLA_SECOND ? 1 : 2;
        layout->scratch += layout->buffer_bytes[x] + 8 * (moves * layout->offsets[x] + 2 * layout->lines[x]);
    }
    if (plan->panel)
        layout->panel_bytes = layout->buffer_bytes[DLA_FIRST] / dla_pieces(plan->block[plan->run[0]], plan->panel);
}

/* The cache lines of a whole box, in the order of memory. */
static void fill_lines(const dla_layout *layout, int x, int64_t *lines)
{
    dla_footprint footprint;
    dla_footprint_of(layout->shape, layout->plan->block, x, &footprint);
    int64_t count = lines_in(&footprint);
    for (int64_t n = 0; n < count; n++)
        lines[n] = footprint.start + dla_least(n * DLA_LINE, footprint.run - 1);
    for (int i = 0; i < footprint.repeats.count; i++) {
        const int a = footprint.repeats.axis[i];
        count = dla_repeat_offsets(lines, count, layout->plan->block[a], layout->shape->axis[a].stride[x]);
    }
}

static void *take(char **scratch, int64_t bytes)
{
    *scratch += bytes;
    return *scratch - bytes;
}

/* Loads with a mask are slow, and only a page that is not there forbids reading on. What a buffer holds beyond its
 * runs must be numbers, though: denormal ones would be slower still. */
static int pad_first(const dla_layout *layout, const char *start, char *buffer)
{
    const dla_shape *const shape = layout->shape;
    const dla_plan *const plan = layout->plan;
    if (plan->along != DLA_ROWS)
        return 0;
    if (plan->packed[DLA_FIRST]) {
        int64_t whole = 1, cut = 1;
        for (int i = 0; i < layout->runs; i++) {
            whole *= shape->axis[plan->run[i]].extent;
            cut *= plan->block[plan->run[i]];
        }
        if ((whole | cut) % shape->lanes)
            memset(buffer, 0, (size_t)layout->buffer_bytes[DLA_FIRST]);
        return cut * 2 > shape->lanes;
    }
    uintptr_t last = (uintptr_t)start;
    for (int a = 0; a < shape->count; a++)
        last += (uintptr_t)dla_most(shape->axis[a].stride[DLA_FIRST] * (shape->axis[a].extent - 1), 0);
    return last % PAGE + DLA_LINE <= PAGE;
}

void dla_start_worker(const dla_layout *layout, const dla_operands *operands, char *scratch, dla_worker *worker)
{
    int64_t wanted = AHEAD_PADDING;
    worker->layout = layout;
    worker->is_new = 1;
    for (int x = 0; x < DLA_OPERANDS; x++) {
        worker->buffer[x] = take(&scratch, layout->buffer_bytes[x]);
        worker->held[x] = NULL;
    }
    worker->is_padded = pad_first(layout, operands->start[DLA_FIRST], worker->buffer[DLA_FIRST]);
    for (int g = 0; g < DLA_GROUPS; g++)
        if (g != DLA_SUM)
            worker->places[g] = take(&scratch, layout->entries[g] * (int64_t)sizeof(dla_place));
    worker->steps = take(&scratch, layout->entries[DLA_SUM] * (int64_t)sizeof(dla_step));
    for (int x = 0; x < DLA_OPERANDS; x++) {
        worker->lines[x] = take(&scratch, 8 * layout->lines[x]);
        wanted += layout->lines[x];
        if (layout->lines[x])
            fill_lines(layout, x, worker->lines[x]);
    }
    worker->wanted = take(&scratch, 8 * wanted);
    const int moved[DLA_MOVES] = {DLA_FIRST, DLA_SECOND, DLA_OUTPUT, DLA_OUTPUT, DLA_FIRST};
    for (int m = 0; m < DLA_MOVES; m++)
        worker->move[m].offsets = take(&scratch, 8 * layout->offsets[moved[m]]);
}

static void fill_places(dla_worker *worker, int group)
{
    const dla_layout *const layout = worker->layout;
    const dla_shape *const shape = layout->shape;
    dla_place *const places = worker->places[group];
    int64_t count = 1;
    places[0] = (dla_place){0, 0, 0, 0};
    if (group == layout->plan->along) {
        const int64_t width = shape->lanes * shape->size;
        count = dla_pieces(worker->run, shape->lanes);
        for (int64_t n = 0; n < count; n++)
            places[n] = (dla_place){n * width, n * width, n * width, shape->lanes * shape->parts};
        places[count - 1].reals = (worker->run - (count - 1) * shape->lanes) * shape->parts;
        for (int64_t n = 0, high = layout->plan->panel / shape->lanes; high && n < count; n++)
            places[n].a = n / high * layout->panel_bytes + n % high * width;
    }
    for (int i = 0; i < layout->axes[group].count; i++) {
        const int axis = layout->axes[group].axis[i];
        const int64_t a = layout->strides[0][axis], b = layout->strides[1][axis], c = layout->strides[2][axis];
        const int64_t extent = worker->extents[axis];
        for (int64_t n = 0; n < count; n++) {
            dla_place place = places[n];
            for (int64_t j = 1; j < extent; j++) {
                place.a += a, place.b += b, place.c += c;
                places[j * count + n] = place;
            }
        }
        count *= extent;
    }
    worker->entries[group] = count;
}

static void fill_steps(dla_worker *worker)
{
    const dla_layout *const layout = worker->layout;
    dla_step *const steps = worker->steps;
    int64_t count = 1;
    steps[0] = (dla_step){0, 0};
    worker->has_even_steps = 1;
    for (int i = 0; i < layout->axes[DLA_SUM].count; i++) {
        const int axis = layout->axes[DLA_SUM].axis[i];
        const dla_step stride = {layout->strides[DLA_FIRST][axis], layout->strides[DLA_SECOND][axis]};
        if (count > 1 && worker->extents[axis] > 1)
            worker->has_even_steps &=
                stride.first == count * steps[1].first && stride.second == count * steps[1].second;
        count = dla_repeat_steps(steps, count, worker->extents[axis], stride);
    }
    worker->entries[DLA_SUM] = count;
}

static void prepare_panels(dla_worker *worker)
{
    const dla_layout *const layout = worker->layout;
    const dla_plan *const plan = layout->plan;
    int32_t extents[DLA_MOST_AXES];
    memcpy(extents, worker->extents, sizeof extents);
    extents[plan->run[0]] = plan->panel;
    dla_prepare_move(layout->shape, DLA_FIRST, extents, layout->strides[DLA_FIRST], DLA_TENSOR,
                     &worker->move[DLA_FIRST]);
    extents[plan->run[0]] = (int32_t)((worker->run - 1) % plan->panel + 1);
    dla_prepare_move(layout->shape, DLA_FIRST, extents, layout->strides[DLA_FIRST], DLA_TENSOR,
                     &worker->move[DLA_PACK_LAST_PANEL]);
}

/* Boxes at an edge are smaller. Only the tables that this touches are filled again. */
static void adapt(dla_worker *worker, const int32_t *extents, int accumulate)
{
    const dla_layout *const layout = worker->layout;
    const dla_shape *const shape = layout->shape;
    uint64_t changed = 0;
    for (int a = 0; a < shape->count; a++) {
        if (worker->is_new || worker->extents[a] != extents[a])
            changed |= UINT64_C(1) << a;
        worker->extents[a] = extents[a];
    }
    if (!changed && !worker->is_new)
        return;
    worker->run = 1;
    for (int i = 0; i < layout->runs; i++)
        worker->run *= extents[layout->plan->run[i]];
    for (int g = 0; g < DLA_GROUPS; g++) {
        if (!worker->is_new && !(changed & layout->in_group[g]))
            continue;
        if (g == DLA_SUM)
            fill_steps(worker);
        else
            fill_places(worker, g);
    }
    for (int x = 0; x < DLA_OPERANDS; x++) {
        if (!layout->plan->packed[x] || (!worker->is_new && !(changed & layout->in_operand[x])))
            continue;
        const int source = x == DLA_OUTPUT ? DLA_BUFFER : DLA_TENSOR;
        if (x == DLA_FIRST && layout->plan->panel)
            prepare_panels(worker);
        else
            dla_prepare_move(shape, x, extents, layout->strides[x], source, &worker->move[x]);
        if (x == DLA_OUTPUT && accumulate)
            dla_prepare_move(shape, x, extents, layout->strides[x], DLA_TENSOR, &worker->move[DLA_PACK_OUTPUT]);
        worker->held[x] = NULL;
    }
    worker->is_new = 0;
}

/* The addresses to prefetch during a box, and how far the phases of its work have got through them. */
typedef struct {
    dla_ahead ahead;
    intptr_t end;
    double work_left;
} fetching;

static fetching list_wanted(dla_worker *worker, const dla_box *box, const dla_box *next)
{
    intptr_t *restrict wanted = worker->wanted;
    for (int x = 0; next && x < DLA_OPERANDS; x++) {
        const int64_t *restrict const lines = worker->lines[x];
        const int64_t count = next->start[x] != box->start[x] ? worker->layout->lines[x] : 0;
        const intptr_t start = (intptr_t)next->start[x];
        for (int64_t n = 0; n < count; n++)
            wanted[n] = start + lines[n];
        wanted += count;
    }
    for (int n = 0; n < AHEAD_PADDING && wanted > worker->wanted; n++)
        wanted[n] = wanted[-1];
    const intptr_t first = (intptr_t)worker->wanted;
    return (fetching){{first, first, first, 0, 0}, (intptr_t)wanted, 0};
}

/* Gives a phase its share of the addresses, to spread evenly over its rounds and their steps. Bursts would stall. */
static dla_ahead *allot(fetching *fetch, double work, int64_t rounds, int64_t steps)
{
    dla_ahead *const ahead = &fetch->ahead;
    ahead->next &= ~(intptr_t)7;
    const int64_t left = (fetch->end - ahead->next) / 8;
    if (left > 0) {
        const int64_t count = work < fetch->work_left ? (int64_t)((double)left * work / fetch->work_left) : left;
        ahead->due = ahead->next;
        ahead->end = ahead->next + 8 * count;
        ahead->quota = dla_pieces(8 * count, rounds);
        ahead->pace = dla_pieces(ahead->quota, steps);
    }
    fetch->work_left -= work;
    return ahead;
}

/* So many entries as tiles of at most `most`, of two sizes that differ by one. The larger come first. */
typedef struct {
    int64_t tiles[2], size[2];
} split;

static split split_evenly(int64_t entries, int most)
{
    if (entries <= most)
        return (split){{0, 1}, {0, entries}};
    const int64_t tiles = dla_pieces(entries, most), size = entries / tiles;
    return (split){{entries % tiles, tiles - entries % tiles}, {size + 1, size}};
}

static void sweep_tiles(const dla_worker *worker, dla_tiles *job, fetching *fetch)
{
    const dla_shape *const shape = worker->layout->shape;
    const dla_plan *const plan = worker->layout->plan;
    const split rows = split_evenly(worker->entries[DLA_ROWS], plan->rows);
    const split columns = split_evenly(worker->entries[DLA_COLUMNS], plan->columns);
    const int64_t tiles = (rows.tiles[0] + rows.tiles[1]) * (columns.tiles[0] + columns.tiles[1]) * job->batches;
    const int64_t steps = job->step_count * (plan->along == DLA_SUM ? dla_pieces(worker->run, shape->lanes) : 1);
    job->ahead = allot(fetch, plan->phases[2], tiles, steps);
    for (int j = 0; j < 2; j++)
        for (int i = 0; i < 2; i++) {
            if (!rows.tiles[i] || !columns.tiles[j])
                continue;
            const dla_sweep down = {rows.tiles[i], rows.size[i], 0}, across = {columns.tiles[j], 0, columns.size[j]};
            job->rows = worker->places[DLA_ROWS] + i * rows.tiles[0] * rows.size[0];
            job->columns = worker->places[DLA_COLUMNS] + j * columns.tiles[0] * columns.size[0];
            job->inner = plan->rows_inner ? &down : &across;
            job->outer = plan->rows_inner ? &across : &down;
            const int64_t width = shape->is_sum ? 0 : columns.size[j];
            shape->machine->kernels->tiles[shape->type][plan->along][rows.size[i]][width](job);
        }
}

/* Short runs that come from afar are read in the order of memory, or the processor's prefetcher would lose them. */
static int most_terms(const dla_worker *worker)
{
    const dla_shape *const shape = worker->layout->shape;
    const int is_far = shape->bytes[DLA_FIRST] > (double)shape->machine->caches[2] / 2;
    const int64_t lines = worker->run * shape->size / DLA_LINE;
    const int is_short = SHORTEST_PASS <= lines && lines < DLA_LONG_RUN;
    return is_far && is_short && !worker->layout->plan->fetched[DLA_FIRST] ? 1 : DLA_MOST_STREAMS;
}

static void sweep_streams(const dla_worker *worker, dla_tiles *job, fetching *fetch)
{
    const dla_shape *const shape = worker->layout->shape;
    const dla_plan *const plan = worker->layout->plan;
    const int64_t vectors = dla_pieces(worker->run, shape->lanes), columns = worker->entries[DLA_COLUMNS];
    const int64_t row_step = plan->along == DLA_ROWS ? vectors : 1, batch_step = plan->along == DLA_BATCH ? vectors : 1;
    const int64_t at_once = plan->along == DLA_ROWS ? columns : 1;
    const dla_sweep down = {worker->entries[DLA_ROWS] / row_step, row_step, 0};
    const dla_sweep across = {columns / at_once, batch_step, 0};
    job->batches /= batch_step;
    job->ahead = allot(fetch, plan->phases[2], down.count * across.count * job->batches, vectors * job->step_count);
    job->most_terms = most_terms(worker);
    job->rows = worker->places[DLA_ROWS];
    job->columns = worker->places[DLA_COLUMNS];
    job->outer = &down;
    job->inner = &across;
    shape->machine->kernels->streams[shape->type][plan->along][shape->is_sum ? 0 : at_once](job);
}

static void pack_input(dla_worker *worker, int x, const char *start, fetching *fetch)
{
    const dla_layout *const layout = worker->layout;
    const dla_plan *const plan = layout->plan;
    worker->held[x] = start;
    if (x == DLA_SECOND || !plan->panel) {
        dla_make_move(&worker->move[x], start, worker->buffer[x],
                      allot(fetch, plan->phases[x], worker->move[x].beats, 1));
        return;
    }
    const int64_t panels = dla_pieces(worker->run, plan->panel);
    const int64_t stride = plan->panel * layout->shape->axis[plan->run[0]].stride[x];
    dla_ahead *const ahead = allot(fetch, plan->phases[x], panels * worker->move[x].beats, 1);
    for (int64_t n = 0; n < panels; n++)
        dla_make_move(&worker->move[n < panels - 1 ? x : DLA_PACK_LAST_PANEL], start + n * stride,
                      worker->buffer[x] + n * layout->panel_bytes, ahead);
}

void dla_multiply_box(dla_worker *worker, const dla_box *box, const dla_box *next, const dla_operands *operands)
{
    const dla_plan *const plan = worker->layout->plan;
    adapt(worker, box->extents, operands->accumulate);
    fetching fetch = list_wanted(worker, box, next);
    const int packs[] = {plan->packed[0] && worker->held[0] != box->start[0],
                         plan->packed[1] && worker->held[1] != box->start[1]};
    const int unpacks = plan->packed[DLA_OUTPUT] && box->is_last;
    fetch.work_left =
        packs[0] * plan->phases[0] + packs[1] * plan->phases[1] + plan->phases[2] + unpacks * plan->phases[3];

    char *at[DLA_OPERANDS];
    for (int x = 0; x < DLA_OPERANDS; x++) {
        at[x] = plan->packed[x] ? worker->buffer[x] : box->start[x];
        if (x != DLA_OUTPUT && packs[x])
            pack_input(worker, x, box->start[x], &fetch);
    }
    if (plan->packed[DLA_OUTPUT] && box->is_first && operands->accumulate)
        dla_make_move(&worker->move[DLA_PACK_OUTPUT], box->start[DLA_OUTPUT], at[DLA_OUTPUT], allot(&fetch, 0, 1, 1));
    dla_tiles job = {
        .a = at[DLA_FIRST],
        .b = at[DLA_SECOND],
        .c = at[DLA_OUTPUT],
        .batch = worker->places[DLA_BATCH],
        .batches = worker->entries[DLA_BATCH],
        .steps = worker->steps,
        .step_count = worker->entries[DLA_SUM],
        .are_even = worker->has_even_steps,
        .is_padded = worker->is_padded,
        .run = worker->run * worker->layout->shape->parts,
        .accumulate = operands->accumulate || !box->is_first,
        .alpha = operands->alpha,
    };
    if (plan->streams && !operands->alpha)
        sweep_streams(worker, &job, &fetch);
    else
        sweep_tiles(worker, &job, &fetch);
    if (unpacks) {
        dla_move *const move = &worker->move[DLA_OUTPUT];
        dla_make_move(move, at[DLA_OUTPUT], box->start[DLA_OUTPUT], allot(&fetch, plan->phases[3], move->beats, 1));
    }
}
