/* The cost model of a plan, in cycles. It must rank plans, and take a fraction of a microsecond to do so.
 * The machine gives the rates of arithmetic and memory. */
#include "weights.h"
#include "work.h"

#include <math.h>

enum {
    LONGEST_CHAIN = 1024, /* Additions to one register, beyond which rounding errors pile up. */
    FEW_BOXES = 32,       /* That may be added to an output one after another. */
    SHORTEST_PART = 256,  /* Terms of a sum that are worth an output of their own. */
    STREAMS = 16,         /* That the processor's own prefetcher follows. */
    MOST_SCRATCH = 12 << 20,
    LONG_SUM = 128, /* Steps of a tile, behind which its other traffic disappears. */
    WAYS = 8,
    WAKING = 30000, /* Cycles for a second thread to start and finish. */
};

static inline double overlapped(double a, double b, double share)
{
    return dla_larger(a, b) + share * dla_smaller(a, b);
}

/* The share of a cache's content that is gone before it is used again. */
static inline double missing(double room, double half_full)
{
    const double ratio = room * room / (half_full * half_full);
    return ratio * ratio / (1 + ratio * ratio);
}

/* The box of one operand. */
typedef struct {
    int operand;
    double visits; /* How often another one is needed, with small boxes counted in part. */
    double lines, runs;
    double room; /* Bytes of the second cache that it blocks. */
    double buffer, packing;
} traffic;

static traffic traffic_of(const dla_shape *shape, const dla_plan *plan, const census *c, int x)
{
    const int lacked = dla_lacks(x), other = plan->moving == DLA_ROWS ? DLA_COLUMNS : DLA_ROWS;
    const int first = plan->sum_inside ? DLA_SUM : plan->moving, second = plan->sum_inside ? plan->moving : DLA_SUM;
    const int stays = lacked == first || (lacked == second && c->boxes[first] == 1) ||
                      (lacked == other && c->boxes[first] * c->boxes[second] == 1);
    traffic t = {x, c->all_boxes / (stays ? c->boxes[lacked] : 1), 0, 1, 0, 0, 0};
    for (int g = 0; g < DLA_GROUPS; g++)
        t.visits *= g == lacked ? 1 : c->used[g];

    dla_footprint footprint;
    dla_footprint_of(shape, plan->block, x, &footprint);
    const int64_t period = shape->machine->caches[1] / WAYS;
    double places = 1; /* Runs that lie a multiple of the period apart compete for the same sets. */
    for (int i = 0; i < footprint.repeats.count; i++) {
        const int a = footprint.repeats.axis[i];
        const int64_t stride = dla_size(shape->axis[a].stride[x]);
        t.runs *= plan->block[a];
        places *= dla_smaller(plan->block[a], dla_larger((double)period / (double)(stride & -stride), 1));
    }
    t.lines = t.runs * ((double)footprint.run / DLA_LINE + 0.75);
    t.room = dla_larger(t.lines * DLA_LINE, (t.runs / places - WAYS / 2) * (double)period / 2);
    if (plan->packed[x])
        t.packing = dla_packing_cycles(shape, plan, x, &t.buffer);
    return t;
}

/* For a line of an operand that was used lately. The last cache is shared with the rest of the program, and with other
 * cores, so only a part of it counts. */
static double line_cycles(const dla_shape *shape, int x)
{
    const dla_machine *const machine = shape->machine;
    const double *const bytes = shape->bytes;
    const double used = dla_smaller(bytes[DLA_FIRST] + bytes[DLA_SECOND] + bytes[DLA_OUTPUT], 4 * bytes[x]);
    const double beyond_first = missing(used, (double)machine->caches[0]);
    const double beyond_second = missing(used, 0.8 * (double)machine->caches[1]);
    const double beyond_last = missing(used, (double)machine->caches[2] / 5);
    return W.inner_line * (beyond_first - beyond_second) + machine->rates.outer_line * (beyond_second - beyond_last) +
           machine->rates.memory_line * beyond_last;
}

/* Whether the tiles must follow each other along the rows to write the output in the order of its memory. */
static int output_runs_down(const dla_shape *shape, const dla_plan *plan)
{
    double run = 1;
    for (int i = 0; i < shape->order[DLA_OUTPUT].count && !plan->packed[DLA_OUTPUT]; i++) {
        const int a = shape->order[DLA_OUTPUT].axis[i];
        run *= plan->block[a];
        if (shape->group[a] != DLA_ROWS)
            return 0;
        if (run > plan->rows * (plan->along == DLA_ROWS ? shape->lanes : 1))
            break;
    }
    return 1;
}

/* Tiles follow the memory of a large output. Otherwise the smaller input is the one that is read again and again. */
static int has_rows_inner(const dla_shape *shape, const dla_plan *plan, const census *c, const traffic *t)
{
    if (t[DLA_OUTPUT].lines < t[DLA_FIRST].lines + t[DLA_SECOND].lines || c->entries[DLA_SUM] > 64)
        return t[DLA_FIRST].lines <= t[DLA_SECOND].lines;
    return output_runs_down(shape, plan);
}

/* How often the tiles jump within an operand's box, where the processor's prefetcher cannot follow them. */
static double jumps(const dla_shape *shape, const dla_plan *plan, const census *c, const traffic *t, int x)
{
    const double piece = x != DLA_SECOND && plan->along == DLA_ROWS ? dla_smaller(plan->rows, c->vectors) : 1;
    if (plan->packed[x] || plan->streams)
        return 0;
    if (x == DLA_OUTPUT) {
        const int has_choice = c->entries[DLA_ROWS] > plan->rows && c->entries[DLA_COLUMNS] > plan->columns;
        return has_choice && plan->rows_inner != output_runs_down(shape, plan) ? t->lines / piece : 0;
    }
    for (int i = 0; i < shape->order[x].count && c->entries[DLA_SUM] > STREAMS; i++) {
        const int a = shape->order[x].axis[i];
        if (shape->group[a] == DLA_SUM && plan->block[a] > 1)
            return (double)dla_size(shape->axis[a].stride[x]) > 2 * piece * DLA_LINE ? t->lines / piece : 0;
    }
    return 0;
}

/* A long sum goes in parts for accuracy, and one with few outputs for the sake of the threads. */
static int count_parts(const dla_shape *shape, const dla_plan *plan, const census *c, double tasks_wanted)
{
    const double boxes = c->boxes[DLA_SUM], output = shape->bytes[DLA_OUTPUT];
    if (boxes == 1)
        return 1;
    const double affordable = dla_smaller(dla_smaller((double)shape->machine->scratch / 4, MOST_SCRATCH) / output,
                                          shape->volume[DLA_SUM] / SHORTEST_PART);
    const double terms = boxes * c->entries[DLA_SUM],
                 additions = plan->streams && plan->along != DLA_SUM ? terms : boxes;
    const double accurate = additions > FEW_BOXES && terms > 8 * LONGEST_CHAIN ? sqrt(additions) : 1;
    const double wanted = dla_larger(accurate, tasks_wanted * boxes / c->all_boxes);
    return (int)dla_larger(dla_smaller(dla_smaller(upward(wanted), boxes), affordable), 1);
}

/* Takes the threads if they pay. */
static double share_out(const dla_shape *shape, dla_plan *plan, const census *c, double cycles)
{
    const double threads = dla_smaller(shape->threads, cycles / WAKING / 2);
    plan->threads = threads < 2 ? 1 : (int)threads;
    plan->parts = count_parts(shape, plan, c, plan->threads > 1 ? 4 * plan->threads : 1);
    if (plan->parts > 1)
        cycles += 4 * W.box + plan->parts * shape->bytes[DLA_OUTPUT] / DLA_LINE * 2 * shape->machine->rates.outer_line;
    if (plan->threads == 1)
        return cycles;
    const double tasks = dla_smaller(c->all_boxes / c->boxes[DLA_SUM] * plan->parts, 8 * plan->threads);
    return cycles * (upward(tasks / plan->threads) + 0.3) / tasks + WAKING;
}

/* How the tiles read an input in place: so many streams at once, each of so many lines. */
typedef struct {
    double count, lines;
} streams;

static streams streams_of(const dla_shape *shape, const dla_plan *plan, const census *c, const tiling *tiles,
                          const traffic *t)
{
    const int is_dot = plan->along == DLA_SUM;
    const double across = !is_dot ? c->entries[DLA_SUM] : t->operand == DLA_FIRST ? tiles->rows : tiles->columns;
    const int has_vectors = plan->along != dla_lacks(t->operand);
    if (has_vectors && across > 1 && (is_dot || c->vectors > 2 * plan->rows))
        return (streams){across, c->vectors * shape->machine->kernels->width / DLA_LINE};
    return (streams){dla_smaller(across, t->runs), t->lines / t->runs};
}

/* The cycles of a whole contraction, by what they can overlap with. */
typedef struct {
    double work;    /* Of the kernels, and around them. */
    double hidden;  /* Of memory, while the work goes on. */
    double exposed; /* Of memory, while the work waits. */
} account;

/* Decides whether to prefetch an operand, and charges for getting it. */
static void bring_in(const dla_shape *shape, dla_plan *plan, const census *c, const tiling *tiles, const traffic *t,
                     account *cycles)
{
    const int x = t->operand, is_output = x == DLA_OUTPUT;
    const double line = line_cycles(shape, x) * (is_output ? W.writing : 1), jumped = jumps(shape, plan, c, t, x);
    const double starts =
        is_output ? t->runs * W.run_written + jumped * W.jump_written : t->runs * W.run_unaided + jumped * W.jump;
    cycles->work += !is_output && jumped ? W.strided * tiles->steps * c->all_boxes : 0;
    plan->fetched[x] = 0;
    const double run = t->lines / t->runs;
    const int is_in_order =
        c->entries[DLA_COLUMNS] == 1 || c->vectors * shape->machine->kernels->width >= DLA_LONG_RUN * DLA_LINE;
    if (plan->streams && ((run >= DLA_LONG_RUN && is_in_order) || plan->along == DLA_SUM)) {
        cycles->hidden += t->visits * t->lines * (1 + W.run_streamed / run) * line;
        return;
    }
    /* The processor's own prefetcher keeps long streams coming, better than a list of addresses would. */
    const streams read = streams_of(shape, plan, c, tiles, t);
    const int is_hungry = tiles->cycles * c->all_boxes < t->visits * t->lines * shape->machine->rates.memory_line;
    if (!is_output && !plan->packed[x] && !jumped && !plan->streams && is_hungry && read.lines >= DLA_LONG_RUN) {
        const double best = plan->along == DLA_SUM && !plan->fetches ? W.streaming_dots : W.streaming;
        const double pace = best + W.one_stream / dla_smaller(read.count, STREAMS / 2);
        cycles->hidden += t->visits * t->lines * (1 + W.run_streamed / read.lines) * line * pace;
        return;
    }
    if (is_output && !plan->packed[x] && plan->along != DLA_SUM && c->entries[DLA_SUM] >= LONG_SUM) {
        cycles->work += t->visits * t->lines * line * W.burst;
        return;
    }
    const int is_far = line > 0.5 * shape->machine->rates.outer_line;
    plan->fetched[x] = plan->fetches && is_far && t->visits > 2 && t->room < 0.3 * (double)shape->machine->caches[1];
    cycles->exposed += (plan->fetched[x] ? 1 : t->visits) * (t->lines + starts) * line;
    if (plan->fetched[x]) {
        cycles->hidden += (t->visits - 1) * (t->lines + t->runs * W.run_fetched) * line;
        cycles->work += t->visits * t->lines * W.listing;
    }
}

static double table_entries(const dla_plan *plan, const census *c, int group)
{
    return group == DLA_SUM && plan->along == group ? c->entries[group] / c->vectors : c->entries[group];
}

/* A table is filled once, and again on both sides of every edge. */
static double table_cycles(const dla_plan *plan, const census *c)
{
    double entries = 0;
    for (int g = 0; g < DLA_GROUPS; g++)
        entries += table_entries(plan, c, g) * (c->has_edges[g] ? 2 * c->all_boxes / c->boxes[g] : 1);
    return W.table * entries;
}

/* The share of the traffic between the caches that a tile has to wait for. A long sum gets ahead of it. */
static double felt(const dla_plan *plan, const census *c)
{
    const double length = c->entries[DLA_SUM] / LONG_SUM;
    return plan->along == DLA_ROWS ? 1 / (1 + length * length) : 1;
}

/* Lines that are prefetched, packed or kept for the next box wait in the caches. The more there are, the further out.
 */
static double waiting_cycles(const dla_shape *shape, const dla_plan *plan, const census *c, const traffic *t,
                             double room)
{
    const dla_machine *const machine = shape->machine;
    double lines = 0;
    for (int x = 0; x < DLA_OPERANDS; x++) {
        lines += t[x].visits * (plan->fetched[x] * t[x].lines + t[x].buffer / DLA_LINE);
        lines += (c->all_boxes - t[x].visits) * (plan->packed[x] ? t[x].buffer / DLA_LINE : t[x].lines);
    }
    return lines * (W.spill * felt(plan, c) * machine->rates.outer_line *
                        missing(room, W.half_full * (double)machine->caches[1]) +
                    W.crowding * room / (room + W.half_full_first * (double)machine->caches[0]));
}

/* One input is read again for each tile of the other. */
static double rereading_cycles(const dla_shape *shape, const dla_plan *plan, const census *c, const tiling *tiles,
                               const traffic *t)
{
    const dla_machine *const machine = shape->machine;
    const int x = plan->rows_inner ? DLA_FIRST : DLA_SECOND;
    const double sweeps =
        plan->rows_inner ? c->entries[DLA_COLUMNS] / tiles->columns : c->entries[DLA_ROWS] / tiles->rows;
    const double room = (plan->packed[x] ? t[x].buffer : t[x].room) / c->entries[DLA_BATCH];
    const double lines = c->all_boxes * (sweeps - 1) * (plan->packed[x] ? t[x].buffer / DLA_LINE : t[x].lines);
    const double spilled = missing(room, W.half_full_inner * (double)machine->caches[1]);
    return lines * (W.inner_spill * machine->rates.outer_line * spilled +
                    W.inner_crowding * felt(plan, c) * missing(room, (double)machine->caches[0]));
}

/* A buffer that is higher than a tile is read with gaps, which the prefetchers of the first cache follow badly. */
static double gap_cycles(const dla_shape *shape, const dla_plan *plan, const census *c, const tiling *tiles,
                         const traffic *first)
{
    if (plan->along != DLA_ROWS || !plan->packed[DLA_FIRST] || c->vectors <= plan->rows || plan->panel)
        return 0;
    const double lines = tiles->rows * shape->machine->kernels->width / DLA_LINE;
    const double panel = c->entries[DLA_SUM] * upward(lines) * DLA_LINE;
    const double room = plan->rows_inner ? first->buffer / c->entries[DLA_BATCH] : panel;
    return W.gap * tiles->steps * c->all_boxes * lines * missing(room, (double)shape->machine->caches[0]);
}

static int is_allowed(const dla_shape *shape, const census *c, const traffic *t, double scratch)
{
    const dla_machine *const machine = shape->machine;
    return scratch <= dla_smaller(0.75 * (double)machine->scratch / shape->threads, MOST_SCRATCH) &&
           t[DLA_OUTPUT].buffer <= (double)machine->caches[1] && c->entries[DLA_SUM] <= LONGEST_CHAIN;
}

double dla_assess(const dla_shape *shape, dla_plan *plan)
{
    const census c = dla_census_of(shape, plan);
    const tiling tiles = dla_chosen_tiling(shape, plan, &c);
    traffic t[DLA_OPERANDS];
    for (int x = 0; x < DLA_OPERANDS; x++)
        t[x] = traffic_of(shape, plan, &c, x);
    plan->rows_inner = (uint8_t)has_rows_inner(shape, plan, &c, t);
    plan->phases[2] = (float)tiles.cycles;

    account cycles = {(tiles.cycles + W.box) * c.all_boxes + table_cycles(plan, &c), 0, 0};
    double tables = 0;
    for (int g = 0; g < DLA_GROUPS; g++)
        tables += sizeof(dla_place) * table_entries(plan, &c, g) / c.used[g];
    double room = tables, scratch = tables;
    for (int x = 0; x < DLA_OPERANDS; x++) {
        bring_in(shape, plan, &c, &tiles, &t[x], &cycles);
        plan->phases[x == DLA_OUTPUT ? 3 : x] = (float)t[x].packing;
        cycles.work += plan->packed[x] ? W.move + t[x].visits * t[x].packing : 0;
        room += t[x].buffer + t[x].room * (plan->fetched[x] ? 2 : 1);
        scratch += t[x].buffer +
                   8 * plan->packed[x] * (1 + (x != DLA_SECOND)) * (double)dla_most_offsets(shape, x, plan->block);
        scratch += plan->fetched[x] * 16 * t[x].lines;
    }
    cycles.work += waiting_cycles(shape, plan, &c, t, room) + rereading_cycles(shape, plan, &c, &tiles, t);
    cycles.work += gap_cycles(shape, plan, &c, &tiles, &t[DLA_FIRST]);
    const double all = overlapped(overlapped(cycles.work, cycles.hidden, W.overlap), cycles.exposed, W.unaided_overlap);
    plan->cycles = (float)share_out(shape, plan, &c, all);
    if (!is_allowed(shape, &c, t, scratch))
        plan->cycles = INFINITY;
    return room;
}
