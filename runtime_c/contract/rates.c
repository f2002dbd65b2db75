/* The machine's rates for the cost model, measured with the kernels themselves. */
#include "../runtime.h"
#include "shape.h"

#include <string.h>

enum { STEPS = 512, CHAIN = 2048, TRIES = 30, SWEPT = 384 << 20 };

/* A chain of dependent integer multiplications takes three cycles each on today's processors. */
static double ticks_per_cycle(void)
{
    uint64_t best = UINT64_MAX, x = 3;
    for (int attempt = 0; attempt < TRIES; attempt++) {
        const uint64_t start = dla_ticks();
        for (int i = 0; i < CHAIN; i++) {
            x *= x;
            __asm__ volatile("" : "+r"(x));
        }
        const uint64_t ticks = dla_ticks() - start;
        best = ticks < best ? ticks : best;
    }
    return (double)best / (3.0 * CHAIN);
}

static double least_ticks(dla_tiler *kernel, dla_tiles job, int tries)
{
    static const dla_place places[DLA_LARGEST_TILE] = {{0, 0, 0, 0}};
    static const dla_sweep once = {1, 0, 0};
    double output[DLA_LINE / sizeof(double)];
    dla_ahead nothing = {0, 0, 0, 0, 0};
    job.c = (char *)output;
    job.rows = job.rows ? job.rows : places;
    job.columns = job.batch = places;
    job.batches = 1;
    job.outer = job.inner = &once;
    job.ahead = &nothing;
    uint64_t best = UINT64_MAX;
    for (int attempt = 0; attempt < tries; attempt++) {
        const uint64_t start = dla_ticks();
        kernel(&job);
        const uint64_t ticks = dla_ticks() - start;
        best = ticks < best ? ticks : best;
    }
    return (double)best;
}

const dla_kernels *dla_kernels_for(const char *isa)
{
    for (const dla_kernels *kernels = dla_kernel_sets; kernels->name; kernels++)
        if (!strcmp(kernels->name, isa))
            return kernels;
    return NULL;
}

/* A tile of 2 x 6 fits every instruction set, and keeps two ports busy. */
double dla_fma_cycles(const char *isa)
{
    static const dla_step steps[STEPS] = {{0, 0}};
    static const char zeros[DLA_LINE] __attribute__((aligned(DLA_LINE))) = {0};
    const dla_kernels *const kernels = dla_kernels_for(isa);
    const dla_place whole = {0, 0, 0, kernels->width / 8}, rows[] = {whole, whole};
    const dla_tiles job = {.a = zeros, .b = zeros, .rows = rows, .steps = steps, .step_count = STEPS};
    return least_ticks(kernels->tiles[DLA_D][DLA_ROWS][2][6], job, TRIES) / (12.0 * STEPS) / ticks_per_cycle();
}

double dla_line_cycles(const char *isa, int64_t bytes)
{
    static const dla_step step = {0, 0};
    char *const zeros = dla_borrow(bytes);
    if (!zeros)
        return 0;
    memset(zeros, 0, (size_t)bytes);
    const dla_tiles job = {.a = zeros, .b = zeros, .steps = &step, .step_count = 1, .run = bytes / 8};
    const int tries = (int)dla_least(dla_pieces(SWEPT, bytes), TRIES);
    const double ticks = least_ticks(dla_kernels_for(isa)->tiles[DLA_D][DLA_SUM][1][0], job, tries);
    dla_return(zeros);
    return ticks / ((double)bytes / DLA_LINE) / ticks_per_cycle();
}
