/* The search for a plan: first the ways to lay the vectors, and then, for the most promising, the size of the boxes. */
#include "shape.h"

#include <math.h>
#include <string.h>

enum {
    MOST_WAYS = 40,
    ASSESSMENT = 600, /* Cycles that the cost model takes. */
    PATIENCE = 12,    /* A quick search ends once it has taken this part of the contraction's time. */
    LONGEST_BLOCK = 1 << 20,
    TINY = 400,         /* Cycles below which a plan is good enough. */
    WELL_USED = 100,    /* Uses of every element, from which arithmetic outweighs all packing. */
    LONG_STREAM = 1024, /* Vectors. */
    FEW = 4,
    PANEL_STEPS = 384,
    PANEL_BUFFER = 3 << 20,
};

static const double PANEL_SLACK = 1.2;

const int dla_plan_bytes = sizeof(dla_plan);

typedef struct {
    dla_shape shapes[2]; /* As given, and with the inputs swapped. */
    dla_plan ways[MOST_WAYS];
    int count;
    double assessments;
} search;

static int is_contiguous(const dla_shape *shape, const dla_plan *plan, int x)
{
    int64_t bytes = shape->size;
    for (int i = 0; i < plan->runs; i++) {
        if (shape->axis[plan->run[i]].stride[x] != bytes)
            return 0;
        bytes *= shape->axis[plan->run[i]].extent;
    }
    return 1;
}

/* Boxes as large as the counting allows: they show what a way costs at best. */
static void take_whole(const dla_shape *shape, dla_plan *plan)
{
    int64_t room = INT64_C(1) << 50;
    for (int a = 0; a < shape->count; a++) {
        plan->block[a] = (int32_t)dla_least(dla_least(shape->axis[a].extent, LONGEST_BLOCK), room);
        room /= plan->block[a];
    }
}

static void add_way(search *s, dla_plan *way)
{
    const dla_shape *const shape = &s->shapes[way->swapped];
    for (int i = 0; i < s->count; i++) {
        const dla_plan *const known = &s->ways[i];
        if (known->swapped == way->swapped && known->along == way->along && known->runs == way->runs &&
            !memcmp(known->run, way->run, way->runs) && !memcmp(known->packed, way->packed, DLA_OPERANDS))
            return;
    }
    if (s->count == MOST_WAYS)
        return;
    take_whole(shape, way);
    dla_choose_tile(shape, way);
    way->cycles = (float)dla_least_cycles(shape, way);
    s->ways[s->count++] = *way;
}

/* An operand is packed if the vectors need that. A large input that is used many times may be packed anyway. */
static void add_packings(search *s, dla_plan *way)
{
    const dla_shape *const shape = &s->shapes[way->swapped];
    int needed[DLA_OPERANDS], optional = 0;
    for (int x = 0; x < DLA_OPERANDS; x++) {
        const int is_there = !(x == DLA_SECOND && shape->is_sum);
        needed[x] = is_there && way->along != dla_lacks(x) && !is_contiguous(shape, way, x);
        if (x != DLA_OUTPUT && is_there && !needed[x] && shape->volume[dla_lacks(x)] >= 32 &&
            shape->bytes[x] > (double)shape->machine->caches[0] / 2)
            optional |= 1 << x;
    }
    for (int chosen = 0; chosen <= optional; chosen++) {
        if (chosen & ~optional)
            continue;
        for (int x = 0; x < DLA_OPERANDS; x++)
            way->packed[x] = needed[x] || chosen >> x & 1;
        add_way(s, way);
    }
}

/* The vectors follow the memory of one operand: as far as it is contiguous, along one axis, or through all. */
static void add_runs(search *s, int swapped, int along)
{
    const dla_shape *const shape = &s->shapes[swapped];
    dla_plan way = {.swapped = (uint8_t)swapped, .along = (uint8_t)along};
    for (int x = 0; x < DLA_OPERANDS && shape->volume[along] > 1; x++) {
        if (along == dla_lacks(x) || (x == DLA_SECOND && shape->is_sum))
            continue;
        int all = 0, contiguous = 0;
        for (int i = 0; i < shape->order[x].count; i++) {
            if (shape->group[shape->order[x].axis[i]] != along)
                continue;
            way.run[all++] = shape->order[x].axis[i];
            way.runs = (uint8_t)all;
            contiguous += contiguous == all - 1 && is_contiguous(shape, &way, x);
        }
        const int lengths[] = {contiguous, contiguous > 1, all};
        for (int i = 0; i < 3; i++) {
            way.runs = (uint8_t)lengths[i];
            const int is_long = contiguous && shape->axis[way.run[0]].extent >= 8 * shape->lanes;
            if (way.runs && !(i == 2 && is_long))
                add_packings(s, &way);
        }
    }
}

static void find_ways(search *s, const dla_problem *problem, const dla_machine *machine)
{
    dla_plan scalar = {.along = DLA_ROWS}; /* One lane, and nothing packed: it serves any problem. */
    s->count = 0;
    s->assessments = 0;
    dla_shape_of(problem, machine, 0, &s->shapes[0]);
    add_way(s, &scalar);
    if (s->ways[0].cycles < TINY)
        return;
    add_runs(s, 0, DLA_ROWS);
    add_runs(s, 0, DLA_BATCH);
    add_runs(s, 0, DLA_SUM);
    if (!problem->is_sum) {
        dla_shape_of(problem, machine, 1, &s->shapes[1]);
        add_runs(s, 1, DLA_ROWS);
    }
}

/* A block of at least `wanted` that cuts its axis evenly, and into whole vectors or tiles where that matters. */
static int32_t even_block(const dla_shape *shape, const dla_plan *plan, int a, int64_t wanted)
{
    const dla_axis *const axis = &shape->axis[a];
    int64_t grain = 1;
    for (int x = 0; x < DLA_OPERANDS; x++)
        grain = axis->stride[x] == shape->size ? shape->lanes : grain;
    if (plan->runs && plan->run[0] == a) {
        const int64_t tile = shape->lanes * (plan->along == DLA_ROWS ? plan->rows : 1);
        grain = wanted >= tile ? tile : shape->lanes;
    } else if (grain == 1 && shape->group[a] == DLA_COLUMNS && wanted >= plan->columns) {
        grain = plan->columns;
    }
    const int64_t count = dla_most((axis->extent + wanted / 2) / wanted, 1);
    const int64_t block = dla_rounded(dla_pieces(axis->extent, count), grain);
    return (int32_t)dla_least(dla_least(block, axis->extent), LONGEST_BLOCK);
}

/* Widens the box along these axes, in their order, until it has so many elements along them. */
static void widen(const dla_shape *shape, dla_plan *plan, const uint8_t *axes, int count, int64_t elements)
{
    for (int i = 0; i < count && elements > 1; i++) {
        const int a = axes[i];
        plan->block[a] = (int32_t)dla_most(plan->block[a], even_block(shape, plan, a, elements));
        if (plan->block[a] < shape->axis[a].extent)
            return;
        elements = dla_pieces(elements, plan->block[a]);
    }
}

/* Dot products that read long runs of a large input in place. The processor follows several such streams by itself,
 * up to twice as fast as it follows a list of addresses. */
static int has_long_dots(const dla_shape *shape, const dla_plan *plan)
{
    const int x = shape->bytes[DLA_FIRST] >= shape->bytes[DLA_SECOND] ? DLA_FIRST : DLA_SECOND;
    double run = shape->size;
    for (int i = 0; i < plan->runs; i++)
        run *= (double)shape->axis[plan->run[i]].extent;
    const int is_thin = shape->volume[dla_lacks(x)] <= FEW;
    return plan->along == DLA_SUM && !plan->streams && !plan->packed[x] && is_thin && run >= DLA_LONG_RUN * DLA_LINE;
}

/* A small operand must not break the order in which an outer product is written, or long dots are read. */
static int is_negligible(const dla_shape *shape, const dla_plan *plan, int x)
{
    const double *const bytes = shape->bytes;
    if (has_long_dots(shape, plan))
        return bytes[x] * 16 < fmax(bytes[DLA_FIRST], bytes[DLA_SECOND]);
    return shape->volume[DLA_SUM] <= FEW && bytes[x] * DLA_LINE < bytes[DLA_OUTPUT];
}

/* The smallest box worth looking at has a tile's vectors, and a cache line of each operand. */
static void seed(const dla_shape *shape, dla_plan *plan)
{
    for (int a = 0; a < shape->count; a++)
        plan->block[a] = 1;
    widen(shape, plan, plan->run, plan->runs, shape->lanes * (plan->along == DLA_ROWS ? plan->rows : 1));
    for (int x = 0; x < DLA_OPERANDS; x++)
        if (!is_negligible(shape, plan, x))
            widen(shape, plan, shape->order[x].axis, shape->order[x].count, DLA_LINE / shape->size);
}

/* In each operand, the fastest axis of each group that the box does not have whole. */
static uint64_t open_axes(const dla_shape *shape, const dla_plan *plan)
{
    uint64_t open = 0;
    for (int x = 0; x < DLA_OPERANDS; x++)
        for (int i = 0, seen = 0; i < shape->order[x].count; i++) {
            const int a = shape->order[x].axis[i];
            if (plan->block[a] < dla_least(shape->axis[a].extent, LONGEST_BLOCK) && !(seen >> shape->group[a] & 1)) {
                seen |= 1 << shape->group[a];
                open |= UINT64_C(1) << a;
            }
        }
    return open;
}

/* Always enlarges the box where that gains most for the room it takes: by the factor, or to a whole axis. */
static void grow(search *s, dla_plan *plan, int factor)
{
    const dla_shape *const shape = &s->shapes[plan->swapped];
    double room = dla_assess(shape, plan), cycles = plan->cycles;
    for (;;) {
        double best_gain = 0, best_room = 0, best_cycles = 0;
        int best_axis = -1;
        int32_t best_block = 0;
        for (uint64_t open = open_axes(shape, plan); open; open &= open - 1) {
            const int a = __builtin_ctzll(open);
            const int32_t before = plan->block[a], larger = even_block(shape, plan, a, (int64_t)factor * before);
            const int64_t extent = shape->axis[a].extent;
            const int32_t tried[] = {larger, extent > larger && extent <= 4 * (int64_t)larger ? (int32_t)extent : 0};
            for (int i = 0; i < 2 && tried[i] > before; i++) {
                plan->block[a] = tried[i];
                const double new_room = dla_assess(shape, plan);
                const double gain = (cycles / plan->cycles - 1.002) / (fabs(new_room - room) / (room + 4096) + 0.05);
                s->assessments++;
                if (gain > best_gain) {
                    best_gain = gain, best_room = new_room, best_cycles = plan->cycles;
                    best_axis = a, best_block = tried[i];
                }
            }
            plan->block[a] = before;
        }
        if (best_axis < 0)
            return;
        plan->block[best_axis] = best_block;
        room = best_room, cycles = best_cycles;
    }
}

static void size_boxes(search *s, dla_plan *plan, int is_thorough)
{
    const dla_shape *const shape = &s->shapes[plan->swapped];
    const double bytes = shape->bytes[DLA_FIRST] + shape->bytes[DLA_SECOND] + shape->bytes[DLA_OUTPUT];
    const int is_brief = plan->cycles < 60 * PATIENCE * ASSESSMENT && !is_thorough;
    if (is_brief && bytes < (double)shape->machine->caches[1] / 4) {
        dla_assess(shape, plan);
        s->assessments++;
        if (isfinite(plan->cycles))
            return;
    }
    seed(shape, plan);
    if (plan->streams) /* Long runs go fastest, though each step toward them seems to gain nothing. */
        widen(shape, plan, plan->run, plan->runs,
              (plan->along == DLA_SUM ? LONG_STREAM / 2 : LONG_STREAM) * shape->lanes);
    grow(s, plan, is_brief ? 4 : 2);
    dla_choose_tile(shape, plan);
    dla_assess(shape, plan);
}

/* Keeps the best `most` plans in order, and returns their number. */
static int keep(const dla_plan *plan, dla_plan *plans, int count, int most)
{
    int place = 0;
    while (place < count && plans[place].cycles < plan->cycles)
        place++;
    if (place == most || (place < count && plans[place].cycles == plan->cycles))
        return count;
    count -= count == most;
    memmove(plans + place + 1, plans + place, (size_t)(count - place) * sizeof *plans);
    plans[place] = *plan;
    return count + 1;
}

typedef struct {
    int moving, sum_inside;
} walk;

/* The larger input moves first, inside or outside the sum. Returns the number of walks. */
static int list_walks(const dla_shape *shape, const dla_plan *way, int is_large, walk *walks)
{
    const double *const bytes = shape->bytes;
    const int larger = bytes[DLA_FIRST] >= bytes[DLA_SECOND] ? DLA_ROWS : DLA_COLUMNS;
    int count = 0;
    walks[count++] = (walk){larger, 1};
    if (!is_large || shape->is_sum)
        return count;
    /* Where the output outweighs both inputs, it may be better for the larger to stay. */
    if (bytes[DLA_OUTPUT] > bytes[DLA_FIRST] + bytes[DLA_SECOND])
        walks[count++] = (walk){DLA_ROWS + DLA_COLUMNS - larger, 1};
    if (way->packed[DLA_OUTPUT] || shape->volume[DLA_SUM] <= 64)
        return count;
    walks[count++] = (walk){larger, 0};
    return count;
}

/* Prefetching matters only beyond the second cache. There it may save half the time, except for long dots. Only a
 * search for alternatives tries both. */
static int try_walks(search *s, const dla_plan *way, dla_plan *plans, int count, int most)
{
    const dla_shape *const shape = &s->shapes[way->swapped];
    const double *const bytes = shape->bytes;
    const int is_large = bytes[0] + bytes[1] + bytes[2] > (double)shape->machine->caches[1] / 2;
    walk walks[3];
    const int orders = list_walks(shape, way, is_large, walks);
    const int fetches = is_large && !has_long_dots(shape, way), rounds = is_large && most > 1 ? 2 : 1;
    for (int round = 0; round < rounds; round++)
        for (int order = 0; order < orders; order++) {
            if (most == 1 && count && s->assessments * ASSESSMENT * PATIENCE > plans[0].cycles)
                return count;
            dla_plan plan = *way;
            plan.fetches = (uint8_t)(round ? !fetches : fetches);
            plan.sum_inside = (uint8_t)walks[order].sum_inside;
            plan.moving = (uint8_t)walks[order].moving;
            size_boxes(s, &plan, most > 1);
            count = keep(&plan, plans, count, most);
        }
    return count;
}

/* Doubles the box along a group, following the memory of each operand in turn, up to about so many elements. */
static void fill(const dla_shape *shape, dla_plan *plan, int group, double elements)
{
    for (int x = 0, idle = 0; idle < DLA_OPERANDS; x = (x + 1) % DLA_OPERANDS, idle++) {
        const double left = elements / dla_box_volume(shape, plan, group);
        for (int i = 0; i < shape->order[x].count && left > 1; i++) {
            const int a = shape->order[x].axis[i];
            const int32_t before = plan->block[a];
            if (shape->group[a] != group || before == shape->axis[a].extent)
                continue;
            const int32_t larger = even_block(shape, plan, a, (int64_t)(before * (left < 4 ? left : 2)));
            plan->block[a] = (int32_t)dla_most(before, larger);
            idle = larger > before ? -1 : idle;
            break;
        }
    }
}

/* The vectors run through no more axes than fill two of them, so that a panel is as low as can be. */
static void shorten_run(const dla_shape *shape, dla_plan *plan)
{
    int64_t run = 1;
    for (int i = 0; i < plan->runs; i++) {
        run *= shape->axis[plan->run[i]].extent;
        if (run % shape->lanes == 0 && run > shape->lanes)
            plan->runs = (uint8_t)(i + 1);
    }
}

/* As in gemm: panels of the first input, one tile high, pass by a large buffer of the second. Both are read in the
 * order of their memory, which suits every processor, so this needs no cost model. Returns 0 if it does not apply. */
static int plan_panels(const search *s, dla_plan *plan)
{
    const dla_plan *way = NULL;
    double least = INFINITY;
    for (const dla_plan *next = s->ways; next < s->ways + s->count; next++) {
        least = fmin(least, next->cycles);
        if (next->along == DLA_ROWS && next->runs && !next->packed[DLA_OUTPUT] && (!way || next->cycles < way->cycles))
            way = next;
    }
    if (!way || way->cycles > PANEL_SLACK * least) /* The output's runs are too short to fill the vectors. */
        return 0;
    const dla_shape *const shape = &s->shapes[way->swapped];
    const double *const volume = shape->volume,
                        uses = fmin(volume[DLA_SUM], fmin(volume[DLA_ROWS], volume[DLA_COLUMNS]));
    const double inputs = (shape->bytes[DLA_FIRST] + shape->bytes[DLA_SECOND]) / volume[DLA_BATCH];
    if (uses * shape->parts < WELL_USED || inputs < (double)shape->machine->caches[1])
        return 0;
    *plan = *way;
    plan->packed[DLA_FIRST] = plan->packed[DLA_SECOND] = plan->fetches = 1;
    plan->moving = DLA_ROWS;
    plan->sum_inside = 0;
    shorten_run(shape, plan);
    dla_choose_tile(shape, plan);
    seed(shape, plan);
    fill(shape, plan, DLA_SUM, PANEL_STEPS);
    const double column = dla_box_volume(shape, plan, DLA_SUM) * shape->size;
    fill(shape, plan, DLA_ROWS, (double)shape->machine->caches[1] / 4 / column);
    if (plan->runs == 1 && plan->block[plan->run[0]] > plan->rows * shape->lanes)
        plan->panel = plan->rows * shape->lanes;
    fill(shape, plan, DLA_COLUMNS, fmin(PANEL_BUFFER, (double)shape->machine->caches[2] / 4) / column);
    dla_assess(shape, plan);
    plan->fetched[DLA_FIRST] = 1;
    return isfinite(plan->cycles) && dla_box_volume(shape, plan, DLA_BATCH) == 1;
}

static int plan_by_model(search *s, dla_plan *plans, int most)
{
    int count = 0;
    for (int tried = 0; tried < s->count; tried++) {
        dla_plan *next = s->ways;
        for (int i = 1; i < s->count; i++)
            next = s->ways[i].cycles < next->cycles ? &s->ways[i] : next;
        const double slack = most > 1 ? 1.5 : 1;
        if (count && isfinite(plans[0].cycles) && next->cycles > slack * plans[0].cycles * plans[0].threads)
            break;
        count = try_walks(s, next, plans, count, most);
        next->cycles = INFINITY;
    }
    while (count > 1 && !isfinite(plans[count - 1].cycles))
        count--;
    return count;
}

int dla_plans(const dla_problem *problem, const dla_machine *machine, dla_plan *plans, int most)
{
    search s;
    find_ways(&s, problem, machine);
    int count = plan_panels(&s, plans);
    if (count < most)
        count += plan_by_model(&s, plans + count, most - count);
    for (int i = 0; i < count && machine->reproducible; i++)
        plans[i].threads = plans[i].threads > 1 ? problem->threads : 1;
    return count;
}

void dla_reassess(const dla_problem *problem, const dla_machine *machine, dla_plan *plan)
{
    dla_shape shape;
    dla_shape_of(problem, machine, plan->swapped, &shape);
    dla_assess(&shape, plan);
}
