/* Packing and unpacking: a box goes from one layout to another by runs, by pieces, or by transposed squares. */
#include "shape.h"
#include "weights.h"

enum { LONG_ENOUGH = 64 }; /* Units along a side of a transposed matrix, from which no axis is added. */

/* The axes of a box that are still to be placed, with their strides on both sides. */
typedef struct {
    const dla_shape *shape;
    int operand;
    const int32_t *extents;
    const int64_t *buffer;
    uint64_t open;
} box;

static int64_t stride_of(const box *b, int axis, int side)
{
    return side == DLA_BUFFER ? b->buffer[axis] : b->shape->axis[axis].stride[b->operand];
}

/* The open axis with this stride, or -1. */
static int axis_with(const box *b, int side, int64_t stride)
{
    for (uint64_t left = b->open; left; left &= left - 1)
        if (stride_of(b, __builtin_ctzll(left), side) == stride)
            return __builtin_ctzll(left);
    return -1;
}

static int log_size(int64_t bytes)
{
    return __builtin_ctzll((uint64_t)bytes) - 2;
}

double dla_square_cycles(int side, int width)
{
    if (side == 1)
        return W.piece;
    const double shuffles = __builtin_ctz((unsigned)side) * W.shuffle * (width == 64 ? 1 : 0.5);
    return W.square + side * (W.square_row * (width == 64 ? 2 : 1) + shuffles);
}

/* Lengthens the shorter of the two contiguous runs, in turn. No axis can serve both. */
static void find_runs(box *b, dla_method *method)
{
    int ended[2] = {0, 0};
    while (!ended[DLA_TENSOR] || !ended[DLA_BUFFER]) {
        const int shorter = method->length[DLA_BUFFER] < method->length[DLA_TENSOR];
        const int side = ended[shorter] ? !shorter : shorter;
        const int axis = axis_with(b, side, method->unit * method->length[side]);
        if (axis < 0 || method->length[side] >= LONG_ENOUGH) {
            ended[side] = 1;
            continue;
        }
        method->run[side].axis[method->run[side].count++] = (uint8_t)axis;
        method->length[side] *= b->extents[axis];
        b->open &= ~(UINT64_C(1) << axis);
    }
}

/* Takes the best width of squares, if any is better than moving single units. */
static void try_squares(box *b, dla_method *method)
{
    const dla_kernels *const kernels = b->shape->machine->kernels;
    box left = *b;
    find_runs(&left, method);
    const int64_t along = method->length[DLA_TENSOR], across = method->length[DLA_BUFFER];
    const double units = method->pieces;
    double best = dla_square_cycles(1, (int)method->unit) * (double)(along * across);
    for (int width = (int)dla_most(16, 2 * method->unit); width <= kernels->width; width *= 2) {
        const int side = width / (int)method->unit;
        const double squares = (double)(dla_pieces(along, side) * dla_pieces(across, side));
        if (squares * dla_square_cycles(side, width) < best) {
            best = squares * dla_square_cycles(side, width);
            method->side = side;
            method->kernel = kernels->squares[log_size(method->unit)][log_size(width)];
            method->pieces = units / (double)(along * across) * squares;
            b->open = left.open;
        }
    }
}

void dla_choose_method(const dla_shape *shape, int operand, const int32_t *extents, const int64_t *buffer,
                       dla_method *method)
{
    const dla_kernels *const kernels = shape->machine->kernels;
    const dla_list *const order = &shape->order[operand];
    box b = {shape, operand, extents, buffer, 0};
    method->unit = shape->size;
    method->pieces = 1;
    for (int i = 0; i < order->count; i++) {
        const int a = order->axis[i];
        if (stride_of(&b, a, DLA_TENSOR) == method->unit && buffer[a] == method->unit) {
            method->unit *= extents[a];
        } else if (extents[a] > 1) {
            b.open |= UINT64_C(1) << a;
            method->pieces *= extents[a];
        }
    }
    const int is_piece = method->unit <= kernels->width && (method->unit & (method->unit - 1)) == 0;
    method->kernel = is_piece ? kernels->pieces[log_size(method->unit)] : kernels->runs;
    method->side = 0;
    for (int side = 0; side < 2; side++) {
        method->run[side].count = 0;
        method->length[side] = 1;
    }
    if (is_piece && method->unit <= 16)
        try_squares(&b, method);
    method->rest.count = 0;
    for (int i = 0; i < order->count; i++)
        if (b.open >> order->axis[i] & 1)
            method->rest.axis[method->rest.count++] = order->axis[i];
}

int64_t dla_most_offsets(const dla_shape *shape, int operand, const int32_t *block)
{
    int64_t volume = 1, longest = 1, second = 1;
    for (int i = 0; i < shape->order[operand].count; i++) {
        const int64_t extent = block[shape->order[operand].axis[i]];
        volume *= extent;
        second = dla_most(second, dla_least(longest, extent));
        longest = dla_most(longest, extent);
    }
    /* A side ends with the axis that makes it long enough. Both are padded to whole squares. */
    return dla_least(volume + 1, LONG_ENOUGH * (longest + second)) + 2 * 16;
}

/* Where each unit of a run lies on the other side, padded to whole squares. Returns the end. */
static int64_t *fill_offsets(const box *b, const dla_method *method, int side, int64_t *offsets)
{
    int64_t count = 1;
    offsets[0] = 0;
    for (int i = 0; i < method->run[side].count; i++) {
        const int a = method->run[side].axis[i];
        count = dla_repeat_offsets(offsets, count, b->extents[a], stride_of(b, a, !side));
    }
    for (; count % method->side; count++)
        offsets[count] = offsets[count - 1];
    return offsets + count;
}

/* One square follows another along the tensor's memory. */
static void prepare_squares(const box *b, const dla_method *method, int source, dla_move *move)
{
    const int side = method->side;
    int64_t *const columns = fill_offsets(b, method, !source, move->offsets);
    fill_offsets(b, method, source, columns);
    move->job.rows = move->offsets;
    move->job.columns = columns;
    move->job.along = method->length[source];
    move->job.across = method->length[!source];
    const dla_sweep down = {dla_pieces(move->job.across, side), side, 0};
    const dla_sweep along = {dla_pieces(move->job.along, side), 0, side};
    move->inner = source == DLA_TENSOR ? along : down;
    move->outer = source == DLA_TENSOR ? down : along;
}

/* The fastest axes go into the table of units, the next makes the rounds, and the others are loops. */
static void prepare_units(const box *b, const dla_list *axes, int source, dla_move *move)
{
    int64_t count = 1;
    move->units[0] = (dla_step){0, 0};
    move->rounds = (dla_sweep){1, 0, 0};
    move->last_units = move->loops = 0;
    for (int i = 0; i < axes->count; i++) {
        const int a = axes->axis[i];
        const int64_t extent = b->extents[a], from = stride_of(b, a, source), to = stride_of(b, a, !source);
        if (move->rounds.count > 1 || move->last_units) {
            move->loop[move->loops++] = (dla_sweep){extent, from, to};
            continue;
        }
        const int64_t taken = dla_least(extent, DLA_MOST_UNITS / count);
        dla_repeat_steps(move->units, count, taken, (dla_step){from, to});
        move->rounds = (dla_sweep){extent / taken, from * taken, to * taken};
        move->last_units = extent % taken * count;
        count *= taken;
    }
    move->job.unit_count = count;
}

void dla_prepare_move(const dla_shape *shape, int operand, const int32_t *extents, const int64_t *buffer, int source,
                      dla_move *move)
{
    const box b = {shape, operand, extents, buffer, 0};
    dla_method method;
    dla_choose_method(shape, operand, extents, buffer, &method);
    move->kernel = method.kernel;
    move->job.units = move->units;
    move->job.rounds = &move->rounds;
    move->job.outer = &move->outer;
    move->job.inner = &move->inner;
    move->job.along = method.unit / 4;
    if (method.side)
        prepare_squares(&b, &method, source, move);
    prepare_units(&b, &method.rest, source, move);
    const int by_rounds = !method.side && method.kernel != shape->machine->kernels->runs;
    move->beats = dla_pieces((int64_t)method.pieces, by_rounds ? move->job.unit_count : 1);
}

static void move_from(dla_move *move, int loops, const char *from, char *to)
{
    if (loops > 0) {
        const dla_sweep loop = move->loop[loops - 1];
        for (int64_t i = 0; i < loop.count; i++)
            move_from(move, loops - 1, from + i * loop.first, to + i * loop.second);
        return;
    }
    move->job.from = from;
    move->job.to = to;
    move->kernel(&move->job);
    if (move->last_units) {
        static const dla_sweep once = {1, 0, 0};
        dla_moves last = move->job;
        last.from += move->rounds.count * move->rounds.first;
        last.to += move->rounds.count * move->rounds.second;
        last.unit_count = move->last_units;
        last.rounds = &once;
        move->kernel(&last);
    }
}

void dla_make_move(dla_move *move, const char *from, char *to, dla_ahead *ahead)
{
    move->job.ahead = ahead;
    move_from(move, move->loops, from, to);
}
