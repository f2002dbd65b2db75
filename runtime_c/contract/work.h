/* What the two halves of the cost model share: work.c counts the kernels, and costs.c adds the memory. */
#ifndef DLA_WORK_H
#define DLA_WORK_H

#include "../runtime.h"
#include "shape.h"

static inline double upward(double x)
{
    return (double)(int64_t)(x + 0.999999);
}

/* The average box, by groups. Along the vectors, an entry is a vector. */
typedef struct {
    double entries[DLA_GROUPS], boxes[DLA_GROUPS];
    double used[DLA_GROUPS]; /* The share of a whole box. */
    double all_boxes;
    double vectors; /* In a run. */
    double ragged;  /* The share of the vectors that are not full. */
    int has_edges[DLA_GROUPS];
} census;

typedef struct {
    double cycles, steps, rows, columns; /* The first two for a box, the others of the average tile. */
} tiling;

census dla_census_of(const dla_shape *shape, const dla_plan *plan);
tiling dla_chosen_tiling(const dla_shape *shape, const dla_plan *plan, const census *c);
/* For a whole box. Also gives the bytes of the buffer. */
double dla_packing_cycles(const dla_shape *shape, const dla_plan *plan, int x, double *bytes);

#endif
