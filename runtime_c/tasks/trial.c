/* A graph that shows what tasks cost on this machine. */
#include "../runtime.h"

enum { TILE = 64, SIDE = 16 };

static int make_call(ptrdiff_t *slots)
{
    dla_invoke((const dla_call *)slots[2]);
    return 0;
}

static dla_block tile(ptrdiff_t matrix, ptrdiff_t place)
{
    const int64_t stride = SIDE * TILE, column = (matrix * SIDE + place / SIDE % SIDE) * TILE;
    return (dla_block){column * stride + place % SIDE * TILE, TILE, TILE, stride};
}

/* A task for each call, with the dependencies of a product in tiles: up to 256 of them are independent. */
intptr_t dla_try_tasks(const dla_call *calls, ptrdiff_t count, ptrdiff_t is_serial)
{
    ptrdiff_t fault[2] = {0, 0};
    void *const serial = is_serial ? dla_begin_serial() : NULL;
    void *const graph = dla_open_graph(fault, SIDE * TILE * TILE);
    ptrdiff_t *slots;
    for (ptrdiff_t n = 0; graph && n < count && (slots = dla_new_task(graph, make_call, 12)); n++) {
        slots[2] = (ptrdiff_t)(calls + n);
        const ptrdiff_t step = n / (SIDE * SIDE) % SIDE;
        const dla_block a = tile(1, step * SIDE + n % SIDE), b = tile(2, n / SIDE * SIDE + step), c = tile(3, n);
        dla_reads(graph, (void *)a.start, a.bytes, a.columns, a.stride);
        dla_reads(graph, (void *)b.start, b.bytes, b.columns, b.stride);
        dla_writes(graph, (void *)c.start, c.bytes, c.columns, c.stride);
    }
    if (graph)
        dla_close_graph(graph, 0);
    dla_end_serial(serial);
    return fault[0];
}
