/* Which task must wait for which. OpenMP's `depend` compares addresses, and so cannot order blocks that overlap. */
#include "tasks.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    dla_block block;
    int64_t end;
    int task, next;
} dla_use;

void *dla_push(dla_graph *graph, dla_pile *pile, int count, size_t size)
{
    if (count > pile->room - pile->count) {
        const int64_t room = 2 * ((int64_t)pile->count + count) + 256;
        void *const items = room <= INT_MAX ? realloc(pile->items, (size_t)room * size) : NULL;
        if (!items) {
            graph->lacks_memory = 1;
            return NULL;
        }
        pile->items = items;
        pile->room = (int)room;
    }
    pile->count += count;
    return (char *)pile->items + (size_t)(pile->count - count) * size;
}

void dla_clear_graph(dla_graph *graph)
{
    graph->nodes.count = graph->edges.count = graph->uses.count = graph->slots.count = 0;
    graph->compared = 0;
    memset(graph->uses_in, DLA_NO_TASK, sizeof graph->uses_in);
}

void dla_free_graph(dla_graph *graph)
{
    free(graph->nodes.items);
    free(graph->edges.items);
    free(graph->uses.items);
    free(graph->slots.items);
}

dla_node *dla_add_task(dla_graph *graph)
{
    dla_node *const node = dla_push(graph, &graph->nodes, 1, sizeof *node);
    if (node)
        *node = (dla_node){NULL, 0, DLA_NO_TASK, DLA_NO_TASK, 0, 0, DLA_NO_TASK, 0};
    return node;
}

/* A single column has no stride of its own. Without a common one, blocks count as whole ranges of addresses. */
static int64_t dla_common_stride(const dla_block *a, const dla_block *b)
{
    if (a->columns > 1 && b->columns > 1)
        return a->stride == b->stride ? a->stride : 0;
    const int64_t stride = a->columns > 1 ? a->stride : b->columns > 1 ? b->stride : 0;
    return a->bytes <= stride && b->bytes <= stride ? stride : 0;
}

static int dla_overlap(const dla_use *a, const dla_use *b)
{
    if (a->block.start >= b->end || b->block.start >= a->end)
        return 0;
    const int is_first = a->block.start <= b->block.start;
    const dla_block *const first = is_first ? &a->block : &b->block, *const second = is_first ? &b->block : &a->block;
    const int64_t stride = dla_common_stride(first, second);
    if (!stride)
        return 1;
    const int64_t row = (second->start - first->start) % stride;
    return row < first->bytes || row + second->bytes > stride;
}

static int dla_covers(const dla_use *a, const dla_use *b)
{
    if (b->block.start < a->block.start || b->end > a->end)
        return 0;
    const int64_t stride = dla_common_stride(&a->block, &b->block);
    if (a->block.columns == 1 || !stride)
        return a->block.columns == 1;
    return (b->block.start - a->block.start) % stride + b->block.bytes <= a->block.bytes;
}

static void dla_add_edge(dla_graph *graph, int earlier, int later)
{
    dla_node *const nodes = graph->nodes.items;
    if (earlier == later || nodes[earlier].last_edge == later)
        return;
    dla_edge *const edge = dla_push(graph, &graph->edges, 1, sizeof *edge);
    if (!edge)
        return;
    *edge = (dla_edge){later, nodes[earlier].edges};
    nodes[earlier].edges = graph->edges.count - 1;
    nodes[earlier].last_edge = later;
    nodes[later].waiting++;
}

/* Orders a use after an earlier one, which the link leads to. Gives the link to the next. What a write covers leaves
 * the list: whoever would wait for that now waits for the write. */
static int *dla_follow(dla_graph *graph, int *link, const dla_use *use, int writes)
{
    dla_use *const earlier = (dla_use *)graph->uses.items + *link;
    graph->compared++;
    if (!dla_overlap(earlier, use))
        return &earlier->next;
    graph->compared++;
    dla_add_edge(graph, earlier->task, use->task);
    if (!writes || !dla_covers(use, earlier))
        return &earlier->next;
    *link = earlier->next;
    return link;
}

/* The lists start with the latest. A write that covers the use ends the search: it already waits for all before it. */
static void dla_follow_all(dla_graph *graph, int lists[2], const dla_use *use, int writes)
{
    const dla_use *const uses = graph->uses.items;
    int cover = DLA_NO_TASK;
    for (int *link = &lists[1]; *link > cover; link = dla_follow(graph, link, use, writes))
        if (dla_covers(uses + *link, use))
            cover = *link;
    for (int *link = &lists[0]; writes && *link > cover;)
        link = dla_follow(graph, link, use, writes);
}

static dla_use dla_use_of(dla_block block, int task)
{
    return (dla_use){block, block.start + (block.columns - 1) * block.stride + block.bytes, task, DLA_NO_TASK};
}

static int64_t dla_bands_of(const dla_graph *graph, const dla_use *use)
{
    const int64_t count = (use->end - 1) / graph->band - use->block.start / graph->band + 1;
    return use->block.bytes <= 0 || use->block.columns <= 0 ? 0 : count < DLA_BANDS ? count : DLA_BANDS;
}

void dla_add_use(dla_graph *graph, dla_block block, int writes)
{
    const dla_use use = dla_use_of(block, graph->nodes.count - 1);
    for (int64_t n = 0, count = dla_bands_of(graph, &use); n < count; n++) {
        int *const lists = graph->uses_in[(uint64_t)(block.start / graph->band + n) % DLA_BANDS];
        dla_follow_all(graph, lists, &use, writes);
        dla_use *const kept = dla_push(graph, &graph->uses, 1, sizeof *kept);
        if (!kept)
            return;
        *kept = use;
        kept->next = lists[writes];
        lists[writes] = graph->uses.count - 1;
    }
}

int dla_is_written(const dla_graph *graph, dla_block block)
{
    const dla_use use = dla_use_of(block, DLA_NO_TASK), *const uses = graph->uses.items;
    for (int64_t n = 0, count = dla_bands_of(graph, &use); n < count; n++) {
        const int first = graph->uses_in[(uint64_t)(block.start / graph->band + n) % DLA_BANDS][1];
        for (int at = first; at != DLA_NO_TASK; at = uses[at].next)
            if (dla_overlap(uses + at, &use))
                return 1;
    }
    return 0;
}

static int dla_enlist(dla_node *nodes, int task, int list)
{
    int *link = &list;
    while (*link != DLA_NO_TASK && nodes[*link].height > nodes[task].height)
        link = &nodes[*link].next;
    nodes[task].next = *link;
    *link = task;
    return list;
}

int dla_first_tasks(dla_graph *graph)
{
    dla_node *const nodes = graph->nodes.items;
    const dla_edge *const edges = graph->edges.items;
    int list = DLA_NO_TASK;
    for (int task = graph->nodes.count - 1; task >= 0; task--) {
        for (int at = nodes[task].edges; at != DLA_NO_TASK; at = edges[at].next)
            if (nodes[task].height <= nodes[edges[at].task].height)
                nodes[task].height = nodes[edges[at].task].height + 1;
        if (!nodes[task].waiting)
            list = dla_enlist(nodes, task, list);
    }
    return list;
}

int dla_release(dla_graph *graph, int finished, int list)
{
    dla_node *const nodes = graph->nodes.items;
    const dla_edge *const edges = graph->edges.items;
    for (int at = nodes[finished].edges; at != DLA_NO_TASK; at = edges[at].next) {
        dla_node *const later = nodes + edges[at].task;
        if (nodes[finished].has_failed)
            __atomic_store_n(&later->has_failed, 1, __ATOMIC_RELAXED);
        if (__atomic_sub_fetch(&later->waiting, 1, __ATOMIC_ACQ_REL) == 0)
            list = dla_enlist(nodes, edges[at].task, list);
    }
    return list;
}
