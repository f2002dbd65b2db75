/* The form of a problem, and the geometry of its boxes. */
#include "shape.h"

static int group_of(const dla_axis *axis)
{
    if (axis->stride[DLA_OUTPUT] == 0)
        return DLA_SUM;
    if (axis->stride[DLA_SECOND] == 0)
        return DLA_ROWS;
    return axis->stride[DLA_FIRST] == 0 ? DLA_COLUMNS : DLA_BATCH;
}

/* The stride in the output, or else in the first input that has the axis. */
static int64_t leading_stride(const dla_axis *axis)
{
    const int64_t *const stride = axis->stride;
    return stride[DLA_OUTPUT] ? stride[DLA_OUTPUT] : stride[DLA_FIRST] ? stride[DLA_FIRST] : stride[DLA_SECOND];
}

static int precedes(const dla_axis *one, const dla_axis *other)
{
    const int group = group_of(one), other_group = group_of(other);
    return group != other_group ? group < other_group : leading_stride(one) < leading_stride(other);
}

static int continues(const dla_axis *inner, const dla_axis *outer)
{
    for (int x = 0; x < DLA_OPERANDS; x++)
        if (outer->stride[x] != inner->stride[x] * inner->extent)
            return 0;
    return inner->extent <= INT64_MAX / 64 / outer->extent;
}

void dla_simplify(dla_problem *problem, int64_t shift[DLA_OPERANDS])
{
    dla_axis *const axes = problem->axis;
    int count = 0;
    shift[DLA_FIRST] = shift[DLA_SECOND] = shift[DLA_OUTPUT] = 0;
    for (int i = 0; i < problem->count; i++) {
        dla_axis axis = axes[i];
        if (axis.extent == 1)
            continue;
        if (leading_stride(&axis) < 0)
            for (int x = 0; x < DLA_OPERANDS; x++) {
                shift[x] += axis.stride[x] * (axis.extent - 1);
                axis.stride[x] = -axis.stride[x];
            }
        int place = count++;
        for (; place > 0 && precedes(&axis, &axes[place - 1]); place--)
            axes[place] = axes[place - 1];
        axes[place] = axis;
    }
    problem->count = 0;
    for (int i = 0; i < count; i++) {
        if (problem->count > 0 && continues(&axes[problem->count - 1], &axes[i]))
            axes[problem->count - 1].extent *= axes[i].extent;
        else
            axes[problem->count++] = axes[i];
    }
}

/* An axis that only repeats the operand comes last. */
static uint64_t pace(const dla_shape *shape, int axis, int operand)
{
    return (uint64_t)dla_size(shape->axis[axis].stride[operand]) - 1;
}

static void sort_operand(dla_shape *shape, int x)
{
    dla_list *const order = &shape->order[x];
    double elements = 1, span = shape->size;
    order->count = 0;
    for (int a = 0; a < shape->count; a++) {
        if (shape->group[a] == dla_lacks(x) || (x == DLA_SECOND && shape->is_sum))
            continue;
        int place = order->count++;
        for (; place > 0 && pace(shape, a, x) < pace(shape, order->axis[place - 1], x); place--)
            order->axis[place] = order->axis[place - 1];
        order->axis[place] = (uint8_t)a;
        elements *= (double)shape->axis[a].extent;
        span += (double)dla_size(shape->axis[a].stride[x]) * (double)(shape->axis[a].extent - 1);
    }
    shape->bytes[x] = elements * shape->size < span ? elements * shape->size : span;
}

void dla_shape_of(const dla_problem *problem, const dla_machine *machine, int swapped, dla_shape *shape)
{
    shape->machine = machine;
    shape->type = problem->type;
    shape->is_sum = problem->is_sum;
    shape->threads = machine->reproducible ? 4 : problem->threads; /* Then no plan may depend on their number. */
    shape->count = problem->count;
    shape->size = dla_element_size(problem->type);
    shape->parts = problem->type >= DLA_C ? 2 : 1;
    shape->lanes = machine->kernels->width / shape->size;
    for (int g = 0; g < DLA_GROUPS; g++)
        shape->volume[g] = 1;
    for (int a = 0; a < problem->count; a++) {
        shape->axis[a] = problem->axis[a];
        if (swapped) {
            shape->axis[a].stride[DLA_FIRST] = problem->axis[a].stride[DLA_SECOND];
            shape->axis[a].stride[DLA_SECOND] = problem->axis[a].stride[DLA_FIRST];
        }
        shape->group[a] = (uint8_t)group_of(&shape->axis[a]);
        shape->volume[shape->group[a]] *= (double)shape->axis[a].extent;
    }
    for (int x = 0; x < DLA_OPERANDS; x++)
        sort_operand(shape, x);
}

double dla_box_volume(const dla_shape *shape, const dla_plan *plan, int group)
{
    double volume = 1;
    for (int a = 0; a < shape->count; a++)
        volume *= shape->group[a] == group ? plan->block[a] : 1;
    return volume;
}

int dla_run_axes(const dla_shape *shape, const dla_plan *plan)
{
    for (int i = 0; i < plan->runs; i++)
        if (plan->block[plan->run[i]] < shape->axis[plan->run[i]].extent)
            return i + 1;
    return plan->runs;
}

/* Streams that lie a large power of two apart would share cache sets. */
static int64_t unaligned(int64_t bytes)
{
    return bytes % 1024 == 0 ? bytes + DLA_LINE : bytes;
}

/* The vectors come first, then the sum, then the rest in the tensor's own order. */
int64_t dla_buffer(const dla_shape *shape, const dla_plan *plan, int operand, int64_t strides[DLA_MOST_AXES])
{
    const int width = shape->machine->kernels->width;
    const int in_panels = operand == DLA_FIRST && plan->panel;
    int64_t bytes = shape->size;
    for (int a = 0; a < shape->count; a++)
        strides[a] = 0;
    if (plan->along != dla_lacks(operand)) {
        for (int i = 0, runs = dla_run_axes(shape, plan); i < runs; i++) {
            strides[plan->run[i]] = bytes;
            bytes *= in_panels ? plan->panel : plan->block[plan->run[i]];
        }
        bytes = bytes > width / 2 ? unaligned(dla_rounded(bytes, width)) : bytes;
    }
    for (int summed = 1; summed >= 0; summed--) {
        const int borrows = summed && operand == DLA_FIRST && dla_follows_second(shape, plan);
        const dla_list *const order = &shape->order[borrows ? DLA_SECOND : operand];
        for (int i = 0; i < order->count; i++) {
            const int a = order->axis[i];
            if (!strides[a] && (shape->group[a] == DLA_SUM) == summed) {
                strides[a] = bytes;
                bytes *= plan->block[a];
            }
        }
        bytes = unaligned(bytes);
    }
    return dla_rounded(bytes, DLA_LINE) * (in_panels ? dla_pieces(plan->block[plan->run[0]], plan->panel) : 1);
}

int dla_guide(const dla_shape *shape, const dla_plan *plan, int one, int other)
{
    if (shape->is_sum && (one == DLA_SECOND || other == DLA_SECOND))
        return one == DLA_SECOND ? other : one;
    if (plan->packed[one] != plan->packed[other])
        return plan->packed[one] ? other : one;
    return shape->bytes[other] > shape->bytes[one] ? other : one;
}

void dla_footprint_of(const dla_shape *shape, const int32_t *block, int operand, dla_footprint *footprint)
{
    const dla_list *const order = &shape->order[operand];
    footprint->start = 0;
    footprint->run = shape->size;
    footprint->repeats.count = 0;
    for (int i = 0; i < order->count; i++) {
        const int a = order->axis[i];
        const int64_t stride = shape->axis[a].stride[operand], reach = stride * (block[a] - 1);
        if (reach == 0)
            continue;
        if (dla_size(stride) < footprint->run + DLA_LINE) {
            footprint->start += dla_least(reach, 0);
            footprint->run += dla_size(reach);
        } else {
            footprint->repeats.axis[footprint->repeats.count++] = (uint8_t)a;
        }
    }
}
