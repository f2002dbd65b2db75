/* What the planner, the cost model and the walk share. */
#ifndef DLA_SHAPE_H
#define DLA_SHAPE_H

#include "contract.h"

enum { DLA_LONG_RUN = 32 }; /* Lines, along which the processor's own prefetcher gets into its stride. */

typedef struct {
    int count;
    uint8_t axis[DLA_MOST_AXES];
} dla_list;

/* A problem with its axes sorted into groups. */
typedef struct {
    const dla_machine *machine;
    int type, is_sum, threads, count;
    int size, parts, lanes; /* The bytes and real numbers of an element, and the elements of a vector. */
    dla_axis axis[DLA_MOST_AXES];
    uint8_t group[DLA_MOST_AXES];
    dla_list order[DLA_OPERANDS]; /* The axes of each operand, the fastest first. */
    double volume[DLA_GROUPS];
    double bytes[DLA_OPERANDS];
} dla_shape;

/* The group that an operand lacks. */
static inline int dla_lacks(int operand)
{
    return operand == DLA_FIRST ? DLA_COLUMNS : operand == DLA_SECOND ? DLA_ROWS : DLA_SUM;
}

static inline int64_t dla_least(int64_t a, int64_t b)
{
    return a < b ? a : b;
}
static inline int64_t dla_most(int64_t a, int64_t b)
{
    return a > b ? a : b;
}
static inline int64_t dla_size(int64_t a)
{
    return a < 0 ? -a : a;
}
static inline int64_t dla_pieces(int64_t count, int64_t piece)
{
    return (count + piece - 1) / piece;
}
static inline int64_t dla_rounded(int64_t count, int64_t piece)
{
    return dla_pieces(count, piece) * piece;
}

/* Both add an outer axis to a table with `count` entries, and return its new length. */

static inline int64_t dla_repeat_offsets(int64_t *table, int64_t count, int64_t extent, int64_t stride)
{
    for (int64_t n = 0; n < count; n++)
        for (int64_t i = 1, first = table[n]; i < extent; i++)
            table[i * count + n] = first + i * stride;
    return count * extent;
}

static inline int64_t dla_repeat_steps(dla_step *table, int64_t count, int64_t extent, dla_step stride)
{
    for (int64_t n = 0; n < count; n++) {
        const dla_step first = table[n];
        for (int64_t i = 1; i < extent; i++)
            table[i * count + n] = (dla_step){first.first + i * stride.first, first.second + i * stride.second};
    }
    return count * extent;
}

/* problem.c */

void dla_shape_of(const dla_problem *problem, const dla_machine *machine, int swapped, dla_shape *shape);
double dla_box_volume(const dla_shape *shape, const dla_plan *plan, int group);
/* The number of the plan's run axes that a box's vectors go through. */
int dla_run_axes(const dla_shape *shape, const dla_plan *plan);
/* Whether the first input's buffer has the sum in the second input's order, so that both may advance evenly. */
static inline int dla_follows_second(const dla_shape *shape, const dla_plan *plan)
{
    return plan->along == DLA_ROWS && plan->packed[DLA_FIRST] && !shape->is_sum;
}
/* The strides of a packed operand's buffer. Returns its bytes. */
int64_t dla_buffer(const dla_shape *shape, const dla_plan *plan, int operand, int64_t strides[DLA_MOST_AXES]);
/* Of the two operands, the one whose memory order a loop should follow. */
int dla_guide(const dla_shape *shape, const dla_plan *plan, int one, int other);

/* The memory of a box: runs of bytes that lie close together, repeated along some axes. */
typedef struct {
    int64_t start, run;
    dla_list repeats;
} dla_footprint;

void dla_footprint_of(const dla_shape *shape, const int32_t *block, int operand, dla_footprint *footprint);

/* moves.c */

enum { DLA_TENSOR, DLA_BUFFER };
enum { DLA_MOST_UNITS = 64 };

/* How a box gets between a tensor and its buffer. */
typedef struct {
    dla_mover *kernel;
    int64_t unit;      /* Bytes that are contiguous on both sides. */
    int side;          /* Of a square, or 0 if nothing is transposed. */
    dla_list run[2];   /* On each side, the axes of a transposed matrix that are contiguous there, */
    int64_t length[2]; /* and the units along them. */
    dla_list rest;
    double pieces; /* The squares, runs or pieces of the whole box. */
} dla_method;

typedef struct {
    dla_moves job;
    dla_mover *kernel;
    dla_step units[DLA_MOST_UNITS];
    dla_sweep rounds, outer, inner;
    int64_t last_units; /* Of a round that is left over. */
    int loops;
    dla_sweep loop[DLA_MOST_AXES];
    int64_t beats;    /* Rounds of prefetching. */
    int64_t *offsets; /* Room for the rows and columns of a transposed matrix. */
} dla_move;

/* Cycles for one transposed square. */
double dla_square_cycles(int side, int width);
void dla_choose_method(const dla_shape *shape, int operand, const int32_t *extents, const int64_t *buffer,
                       dla_method *method);
/* The entries that `offsets` needs for any box within these blocks. */
int64_t dla_most_offsets(const dla_shape *shape, int operand, const int32_t *block);
/* `source` is the side that is read. */
void dla_prepare_move(const dla_shape *shape, int operand, const int32_t *extents, const int64_t *buffer, int source,
                      dla_move *move);
void dla_make_move(dla_move *move, const char *from, char *to, dla_ahead *ahead);

/* costs.c */

/* Sets the plan's tile for its blocks. */
void dla_choose_tile(const dla_shape *shape, dla_plan *plan);
/* Of the tiles and the copies alone, as if the caches had no end. */
double dla_least_cycles(const dla_shape *shape, const dla_plan *plan);
/* Sets the plan's cycles and what follows from its blocks. Returns the bytes of cache that a box takes. */
double dla_assess(const dla_shape *shape, dla_plan *plan);

/* box.c */

/* What stays the same from box to box. */
typedef struct {
    const dla_shape *shape;
    const dla_plan *plan;
    int runs;
    dla_list axes[DLA_GROUPS]; /* Those of the tables, without the vectors' run. */
    uint64_t in_group[DLA_GROUPS], in_operand[DLA_OPERANDS];
    int64_t strides[DLA_OPERANDS][DLA_MOST_AXES]; /* As the tiles see the operands. */
    int64_t entries[DLA_GROUPS], buffer_bytes[DLA_OPERANDS], offsets[DLA_OPERANDS], lines[DLA_OPERANDS];
    int64_t panel_bytes, scratch;
} dla_layout;

/* Each operand has a move to or from its buffer. These two are extra. */
enum { DLA_PACK_OUTPUT = DLA_OPERANDS, DLA_PACK_LAST_PANEL, DLA_MOVES };

/* One thread's tables and buffers. */
typedef struct {
    const dla_layout *layout;
    int32_t extents[DLA_MOST_AXES];
    dla_place *places[DLA_GROUPS];
    dla_step *steps;
    int64_t entries[DLA_GROUPS], run;
    char *buffer[DLA_OPERANDS];
    const char *held[DLA_OPERANDS];
    dla_move move[DLA_MOVES];
    int64_t *lines[DLA_OPERANDS];
    intptr_t *wanted;
    int is_new, has_even_steps, is_padded;
} dla_worker;

typedef struct {
    char *start[DLA_OPERANDS];
    int32_t extents[DLA_MOST_AXES];
    int is_first, is_last; /* Of the boxes that go into the same part of the output. */
} dla_box;

void dla_layout_of(const dla_shape *shape, const dla_plan *plan, dla_layout *layout);
/* `scratch` is aligned to a cache line. */
void dla_start_worker(const dla_layout *layout, const dla_operands *operands, char *scratch, dla_worker *worker);
/* `next` may be NULL. */
void dla_multiply_box(dla_worker *worker, const dla_box *box, const dla_box *next, const dla_operands *operands);

#endif
