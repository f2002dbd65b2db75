/* Copies between users' arrays and the layouts that compiled code takes. */
#include "apply.h"

#include <string.h>

#define ALWAYS_INLINE static inline __attribute__((always_inline))

/* Elements are copied in tiles, within which the cache lines on both sides are used whole. */
enum { TILE_ROWS = 64, TILE_COLUMNS = 16 };

typedef struct {
    char *start;
    int64_t row_step, column_step;
} layout;

static int64_t clamped(int64_t value, int64_t least, int64_t most)
{
    return value < least ? least : value > most ? most : value;
}

static int64_t first_row(const dla_operand *o, int64_t column)
{
    return clamped(column - o->above, 0, o->rows);
}

static int64_t end_row(const dla_operand *o, int64_t column)
{
    return clamped(column + o->below + 1, 0, o->rows);
}

ALWAYS_INLINE void copy_tiles(const dla_operand *o, layout from, layout to, size_t size)
{
    for (int64_t left = 0; left < o->columns; left += TILE_COLUMNS) {
        const int64_t right = clamped(left + TILE_COLUMNS, 0, o->columns), bottom = end_row(o, right - 1);
        for (int64_t top = first_row(o, left); top < bottom; top += TILE_ROWS)
            for (int64_t j = left; j < right; j++) {
                const int64_t end = clamped(end_row(o, j), top, top + TILE_ROWS);
                const char *const source = from.start + j * from.column_step;
                char *const target = to.start + j * to.column_step;
                for (int64_t i = clamped(first_row(o, j), top, end); i < end; i++)
                    memcpy(target + i * to.row_step, source + i * from.row_step, size);
            }
    }
}

static void copy_numbers(const dla_operand *o, layout from, layout to)
{
    if (o->itemsize == 4)
        copy_tiles(o, from, to, 4);
    else if (o->itemsize == 8)
        copy_tiles(o, from, to, 8);
    else
        copy_tiles(o, from, to, 16);
}

static int64_t integer_at(const char *place, int64_t size)
{
    return size == 4 ? *(const int32_t *)place : *(const int64_t *)place;
}

static void put_integer(char *place, int64_t size, int64_t value)
{
    if (size == 4)
        *(int32_t *)place = (int32_t)value;
    else
        *(int64_t *)place = value;
}

/* One that is out of range stays so. */
static int64_t pivot_at(const dla_operand *o, const char *array, int64_t i)
{
    return clamped(integer_at(array + i * o->row_step, o->itemsize), -1, INT32_MAX - 1) + 1;
}

void dla_copy_in(const dla_recipe *recipe, const dla_operand *o, const char *array, char *copy)
{
    const layout packed = {copy, o->itemsize, o->itemsize * o->alone.leading};
    if (o->is_pivots)
        for (int64_t i = 0; i < o->rows; i++)
            put_integer(copy + i * recipe->integer_size, recipe->integer_size, pivot_at(o, array, i));
    else if (o->is_given)
        copy_numbers(o, (layout){(char *)array, o->row_step, o->column_step}, packed);
    else
        memset(copy, 0, (size_t)(packed.column_step * o->columns));
}

void dla_copy_out(const dla_recipe *recipe, const dla_operand *o, const char *copy, char *array)
{
    const layout packed = {(char *)copy, o->itemsize, o->itemsize * o->alone.leading};
    const int64_t size = recipe->integer_size;
    if (o->is_pivots)
        for (int64_t i = 0; i < o->rows; i++)
            put_integer(array + i * o->row_step, o->itemsize, integer_at(copy + i * size, size) - 1);
    else
        copy_numbers(o, packed, (layout){array, o->row_step, o->column_step});
}

ALWAYS_INLINE void move_lanes(const dla_operand *o, char *const *arrays, char *copy, int inward, int lanes, int size)
{
    char *start[DLA_MOST_LANES];
    memcpy(start, arrays, sizeof *start * (size_t)lanes);
    const int64_t parts = o->is_complex + 1, row_step = o->row_step, vector_size = lanes * size;
    for (int64_t part = 0; part < parts; part++)
        for (int64_t j = 0; j < o->columns; j++) {
            const int64_t first = first_row(o, j), end = end_row(o, j);
            char *vector = copy + ((first + j * o->in_lanes.leading) * parts + part) * vector_size;
            int64_t offset = first * row_step + j * o->column_step + part * size;
            for (int64_t i = first; i < end; i++, vector += parts * vector_size, offset += row_step)
#pragma GCC unroll 16
                for (int lane = 0; lane < lanes; lane++)
                    if (inward)
                        memcpy(vector + lane * size, start[lane] + offset, (size_t)size);
                    else
                        memcpy(start[lane] + offset, vector + lane * size, (size_t)size);
        }
}

typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));

/* Doubles that are contiguous in the arrays, and whose vectors lie `step` apart: two of two lanes at a time. */
ALWAYS_INLINE void move_run(char *const *arrays, int64_t offset, int64_t count, double *vector, int64_t step,
                            int inward, int lanes)
{
    for (; count > 1; count -= 2, offset += 16, vector += 2 * step)
#pragma GCC unroll 8
        for (int lane = 0; lane < lanes; lane += 2) {
            pair *const outside[] = {(pair *)(arrays[lane] + offset), (pair *)(arrays[lane + 1] + offset)};
            pair *const inside[] = {(pair *)(vector + lane), (pair *)(vector + step + lane)};
            const pair a = *(inward ? outside : inside)[0], b = *(inward ? outside : inside)[1];
            *(inward ? inside : outside)[0] = (pair){a[0], b[0]};
            *(inward ? inside : outside)[1] = (pair){a[1], b[1]};
        }
    if (!count)
        return;
#pragma GCC unroll 16
    for (int lane = 0; lane < lanes; lane++)
        if (inward)
            vector[lane] = *(double *)(arrays[lane] + offset);
        else
            *(double *)(arrays[lane] + offset) = vector[lane];
}

ALWAYS_INLINE void move_doubles(const dla_operand *o, char *const *arrays, char *copy, int inward, int lanes)
{
    char *start[DLA_MOST_LANES];
    memcpy(start, arrays, sizeof *start * (size_t)lanes);
    const int64_t parts = o->is_complex + 1, column = o->in_lanes.leading * parts * lanes;
    const int is_full = o->below >= o->rows - 1 && o->above >= o->columns - 1;
    if (is_full && o->row_step == o->itemsize && (o->columns == 1 || o->column_step == o->rows * o->itemsize)) {
        move_run(start, 0, o->rows * o->columns * parts, (double *)copy, lanes, inward, lanes);
    } else if (o->row_step == o->itemsize) {
        for (int64_t j = 0; j < o->columns; j++) {
            const int64_t first = first_row(o, j), count = (end_row(o, j) - first) * parts;
            double *const vector = (double *)copy + first * parts * lanes + j * column;
            move_run(start, first * o->row_step + j * o->column_step, count, vector, lanes, inward, lanes);
        }
    } else if (o->column_step == sizeof(double) && !o->is_complex) {
        for (int64_t i = 0; i < o->rows; i++) {
            const int64_t first = clamped(i - o->below, 0, o->columns), end = clamped(i + o->above + 1, 0, o->columns);
            double *const vector = (double *)copy + i * lanes + first * column;
            move_run(start, i * o->row_step + first * o->column_step, end - first, vector, column, inward, lanes);
        }
    } else {
        move_lanes(o, arrays, copy, inward, lanes, 8);
    }
}

/* With constants, so that the loop over the lanes is unrolled. */
ALWAYS_INLINE void move_numbers(const dla_recipe *r, const dla_operand *o, char *const *arrays, char *copy, int inward)
{
    if (r->real_size == 8 && r->lanes == 4)
        move_doubles(o, arrays, copy, inward, 4);
    else if (r->real_size == 8 && r->lanes == 8)
        move_doubles(o, arrays, copy, inward, 8);
    else if (r->real_size == 8)
        move_lanes(o, arrays, copy, inward, (int)r->lanes, 8);
    else if (r->lanes == 8)
        move_lanes(o, arrays, copy, inward, 8, 4);
    else
        move_lanes(o, arrays, copy, inward, (int)r->lanes, 4);
}

void dla_gather(const dla_recipe *recipe, const dla_operand *o, char *const *arrays, char *copy)
{
    const int64_t lanes = recipe->lanes;
    if (!o->is_given) {
        memset(copy, 0, (size_t)(o->in_lanes.leading * o->columns * (o->is_complex + 1) * lanes * recipe->real_size));
    } else if (!o->is_pivots) {
        move_numbers(recipe, o, arrays, copy, 1);
    } else {
        for (int64_t i = 0; i < o->rows; i++)
            for (int64_t lane = 0; lane < lanes; lane++)
                if (recipe->real_size == 4)
                    ((float *)copy)[i * lanes + lane] = (float)pivot_at(o, arrays[lane], i);
                else
                    ((double *)copy)[i * lanes + lane] = (double)pivot_at(o, arrays[lane], i);
    }
}

void dla_scatter(const dla_recipe *recipe, const dla_operand *o, char *copy, char *const *arrays)
{
    if (!o->is_pivots) {
        move_numbers(recipe, o, arrays, copy, 0);
        return;
    }
    const int64_t lanes = recipe->lanes, real_size = recipe->real_size, size = o->itemsize;
    for (int64_t i = 0, at = 0, offset = 0; i < o->rows; i++, offset += o->row_step)
        for (int64_t lane = 0; lane < lanes; lane++, at++) {
            const double pivot = real_size == 4 ? ((float *)copy)[at] : ((double *)copy)[at];
            put_integer(arrays[lane] + offset, size, (int64_t)pivot - 1);
        }
}
