/* The generated kernels, and what they are given. dlalang/codegen/strided writes them. Offsets are in bytes. */
#ifndef DLA_KERNELS_H
#define DLA_KERNELS_H

#include <stddef.h>
#include <stdint.h>

enum { DLA_S, DLA_D, DLA_C, DLA_Z, DLA_TYPES };

/* The groups of a contraction's axes. Vectors run along one of the first three. */
enum { DLA_ROWS, DLA_BATCH, DLA_SUM, DLA_COLUMNS, DLA_GROUPS };

enum { DLA_LARGEST_TILE = 8, DLA_STREAMED_COLUMNS = 3, DLA_MOST_STREAMS = 8, DLA_LINE = 64 };

/* A row, a column or an entry of the batch: where it is in each operand, and how much of its vector counts. */
typedef struct {
    int64_t a, b, c, reals;
} dla_place;

typedef struct {
    int64_t first, second;
} dla_step;

/* A loop, and how far each iteration moves two things. */
typedef struct {
    int64_t count, first, second;
} dla_sweep;

/* Places in a list of addresses to prefetch, which may lie inside an entry. Each round of a kernel's work moves `due`
 * on by `quota` bytes. `next` follows it, by `pace` bytes in each step of the round. */
typedef struct {
    intptr_t next, due, end;
    int64_t quota, pace;
} dla_ahead;

/* c := alpha a b, or c += alpha a b. The two sweeps move through the rows and the columns, tile by tile. */
typedef struct {
    const char *a, *b;
    char *c;
    const dla_place *rows, *columns, *batch;
    int64_t batches;
    const dla_step *steps;
    int64_t step_count;
    int64_t are_even;  /* Each step is as long as steps[1], so that the table need not be read. */
    int64_t is_padded; /* Whole vectors of `a` may be read where only a part counts. */
    int64_t run;       /* Contiguous real numbers along the vectors, for streams and for tiles along the sum. */
    const dla_sweep *outer, *inner;
    int64_t accumulate;
    const void *alpha; /* NULL for 1. */
    dla_ahead *ahead;
    int64_t most_terms; /* That streams take at once. */
} dla_tiles;

/* A copy of each unit in each round. The fields from `rows` to `inner` describe a unit that is transposed. */
typedef struct {
    const char *from;
    char *to;
    const dla_step *units;
    int64_t unit_count;
    const dla_sweep *rounds;
    const int64_t *rows, *columns;
    int64_t along, across;
    const dla_sweep *outer, *inner;
    dla_ahead *ahead;
} dla_moves;

typedef void dla_tiler(const dla_tiles *job);
typedef void dla_mover(const dla_moves *job);

/* Those of one instruction set. NULL stands where there is none. Sizes count as log2(bytes / 4). */
typedef struct {
    const char *name;
    int width;
    /* By type, vector group, rows and columns. Without columns, a kernel only sums `a`. */
    dla_tiler *tiles[DLA_TYPES][DLA_COLUMNS][DLA_LARGEST_TILE + 1][DLA_LARGEST_TILE + 1];
    /* By type, vector group and columns. They know no alpha. */
    dla_tiler *streams[DLA_TYPES][DLA_COLUMNS][DLA_STREAMED_COLUMNS + 1];
    dla_mover *runs;
    dla_mover *pieces[5];
    dla_mover *squares[3][5]; /* By the size of an element and of a vector. */
} dla_kernels;

/* The last has no name. */
extern const dla_kernels dla_kernel_sets[];

#endif
