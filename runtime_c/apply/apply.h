/* Applies a compiled operation to a stack of problems that lie anywhere in memory. One problem is a stack without axes.
 * dlalang/arrays/recipes.py fills in these structures, and mirrors them. */
#ifndef DLA_APPLY_H
#define DLA_APPLY_H

#include "../runtime.h"

enum { DLA_ARRAY_AXES = 64, DLA_MOST_LANES = 16 };

/* The first slots of an entry. See dlalang/codegen/support.py. */
enum { DLA_CAUSE, DLA_ADDRESS };

/* Those of `Cause` in dlalang/kernels/spec.py that arise here, and one of our own. */
enum { DLA_NO_MEMORY = 6, DLA_NO_SCHUR_FORM = -1 };

/* Where a compiled function finds an operand. */
typedef struct {
    int64_t slot;
    int64_t offset;  /* Of its copy in the scratch memory, or -1 if it is taken as it lies. */
    int64_t leading; /* In elements. */
} dla_seat;

typedef struct {
    int64_t rows, columns;
    int64_t below, above; /* The diagonals that are stored, beside the main one. With -1 that is not stored either. */
    int64_t itemsize, is_complex, is_pivots, is_schur_form;
    int64_t is_given, is_written;
    int64_t row_step, column_step, stack_step[DLA_ARRAY_AXES]; /* In bytes. */
    dla_seat alone, in_lanes;
} dla_operand;

typedef struct {
    ptrdiff_t (*function)(int64_t *slots);
    const int64_t *slots; /* All but the addresses of the operands. */
    int64_t slot_count, scratch;
} dla_code;

typedef struct {
    dla_code alone;
    /* For `lanes` problems at once, if that is not 0. Each element is a vector, and a complex one is two. Pivots are
     * real numbers. It gives up on anything irregular, and `alone` then takes these problems. */
    dla_code in_lanes;
    int64_t lanes, real_size;
    int64_t operand_count;
    const dla_operand *operands;
    int64_t axes, extent[DLA_ARRAY_AXES], problems;
    int64_t chunk; /* Problems that are worth a task. */
    int64_t threads, may_be_limited;
    int (*numpy_threads)(void); /* A limit, or NULL. */
    dla_blas *blas;
    int64_t integer_size;
} dla_recipe;

typedef struct {
    int64_t cause, address; /* As the function has recorded them. */
    int64_t problem;
    int64_t operand, row, column; /* Of the address. The operand is -1 if it lies in none. */
} dla_failure;

/* apply.c */

/* Returns 0, or the cause of the first problem that has failed. Those before it are done, and later ones may be. */
int64_t dla_apply(const dla_recipe *recipe, char *const *arrays, dla_failure *failure);

/* copies.c. Only what is stored is copied. Pivots count from 0 in an array, and from 1 in a copy. */

void dla_copy_in(const dla_recipe *recipe, const dla_operand *operand, const char *array, char *copy);
void dla_copy_out(const dla_recipe *recipe, const dla_operand *operand, const char *copy, char *array);
/* Each takes an address for every lane. Idle lanes repeat the last problem. */
void dla_gather(const dla_recipe *recipe, const dla_operand *operand, char *const *arrays, char *copy);
void dla_scatter(const dla_recipe *recipe, const dla_operand *operand, char *copy, char *const *arrays);

#endif
