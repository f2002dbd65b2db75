/* Gives ready tasks to OpenMP. Its priorities are ignored unless the environment asks for them, so a thread itself goes
 * on with the most urgent task that it has made ready. That lets the next panel overtake the rest of an update.
 * simulate.c follows the same rules. */
#include "tasks.h"

#ifdef _OPENMP
#include <omp.h>
#include <pthread.h>

static void dla_work(dla_graph *graph, int list)
{
    const dla_node *const nodes = graph->nodes.items;
    while (list != DLA_NO_TASK) {
        int rest = nodes[list].next;
        if (rest != DLA_NO_TASK && __atomic_load_n(&graph->queued, __ATOMIC_RELAXED) < DLA_QUEUED * graph->threads) {
            __atomic_add_fetch(&graph->queued, 1, __ATOMIC_RELAXED);
#pragma omp task firstprivate(graph, rest)
            {
                __atomic_sub_fetch(&graph->queued, 1, __ATOMIC_RELAXED);
                dla_work(graph, rest);
            }
            rest = DLA_NO_TASK;
        }
        dla_execute(graph, list);
        list = dla_release(graph, list, rest);
    }
}

/* Gives NULL if it gets no threads. */
static void *dla_lead_team(void *given)
{
    dla_graph *const graph = given;
    void *result = NULL;
#pragma omp parallel num_threads(graph->threads)
    if (omp_get_thread_num() == 0 && omp_get_num_threads() > 1) {
        graph->threads = omp_get_num_threads();
        dla_work(graph, dla_first_tasks(graph));
        result = graph;
    }
    return result;
}

int dla_run_team(dla_graph *graph, int is_forked)
{
    if (!is_forked)
        return dla_lead_team(graph) != NULL;
    /* The thread that has forked would wait for ever for the team that it had. A new one gets a new team. */
    pthread_t leader;
    void *result = NULL;
    if (pthread_create(&leader, NULL, dla_lead_team, graph) == 0)
        pthread_join(leader, &result);
    return result != NULL;
}
#else
int dla_run_team(dla_graph *graph, int is_forked)
{
    (void)graph, (void)is_forked;
    return 0;
}
#endif
