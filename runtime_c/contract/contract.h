/* Contractions of one or two strided tensors, planned in microseconds and run on the generated kernels. */
#ifndef DLA_CONTRACT_H
#define DLA_CONTRACT_H

#include "kernels.h"

enum { DLA_FIRST, DLA_SECOND, DLA_OUTPUT, DLA_OPERANDS };
enum { DLA_MOST_AXES = 48 };

/* An operand lacks the axes along which its stride, in bytes, is 0. Those that the output lacks are summed. */
typedef struct {
    int64_t extent, stride[DLA_OPERANDS];
} dla_axis;

typedef struct {
    int32_t type;
    int32_t is_sum; /* There is no second operand. */
    int32_t threads;
    int32_t count;
    dla_axis axis[DLA_MOST_AXES];
} dla_problem;

/* In cycles: of one fused multiply-add on vectors, and of reading a line from the last cache and from memory. */
typedef struct {
    double fma, outer_line, memory_line;
} dla_rates;

typedef struct {
    const dla_kernels *kernels;
    int64_t caches[3]; /* Bytes in the first, the second and the last. */
    int64_t scratch;   /* Bytes that a contraction may use, on all its threads together. */
    int64_t reproducible;
    dla_rates rates;
} dla_machine;

/* The tensors are cut into boxes. Each box is multiplied by register tiles, in place or through buffers. */
typedef struct {
    float cycles;    /* As the model has it. */
    float phases[4]; /* The shares of a box's work: packing each input, the tiles, and unpacking. */
    int32_t threads;
    int32_t parts;   /* Of the sum. Each goes to an output of its own, and these are added in the end. */
    int32_t panel;   /* If not 0, the first input is packed in panels of so many elements along its only run axis. */
    uint8_t swapped; /* The inputs change places. */
    uint8_t along;   /* The group that the vectors run along, */
    uint8_t runs;    /* through so many axes, as far as the box has them whole. */
    uint8_t run[DLA_MOST_AXES];
    uint8_t rows, columns;
    uint8_t streams;    /* Kernels for long streams take the place of tiles. */
    uint8_t rows_inner; /* One tile follows another along the rows. */
    uint8_t moving;     /* Rows or columns: which boxes follow each other first, */
    uint8_t sum_inside; /* after those of the sum, or else before them. */
    uint8_t fetches;    /* Whether the next box is prefetched where that may help, */
    uint8_t fetched[DLA_OPERANDS];
    uint8_t packed[DLA_OPERANDS];
    int32_t block[DLA_MOST_AXES];
} dla_plan;

static inline int dla_element_size(int type)
{
    return type == DLA_S ? 4 : type == DLA_Z ? 16 : 8;
}

/* problem.c */

/* Gives equal problems one form: it turns, sorts and joins the axes. The operands then start `shift` bytes later. */
void dla_simplify(dla_problem *problem, int64_t shift[DLA_OPERANDS]);

/* planner.c */

extern const int dla_plan_bytes;

/* Writes up to `most` plans, the best first, and returns their number. For one, it takes a small share of the time
 * that the contraction will. */
int dla_plans(const dla_problem *problem, const dla_machine *machine, dla_plan *plans, int most);

/* Sets the plan's cycles again, and all else that follows from its blocks and the model's weights. */
void dla_reassess(const dla_problem *problem, const dla_machine *machine, dla_plan *plan);

/* walk.c */

typedef struct {
    char *start[DLA_OPERANDS];
    const void *alpha; /* NULL for 1. */
    int accumulate;
} dla_operands;

/* Returns 1, and leaves the output in any state, if there is no memory. */
int dla_contract(const dla_problem *problem, const dla_machine *machine, const dla_plan *plan,
                 const dla_operands *operands);

/* rates.c */

/* The kernels of an instruction set, or NULL. */
const dla_kernels *dla_kernels_for(const char *isa);
double dla_fma_cycles(const char *isa);
/* For each line of a sweep over so many bytes. 0 if there is no memory. */
double dla_line_cycles(const char *isa, int64_t bytes);

#endif
