/* For pinning. It is linked with openmp.c. */
#define _GNU_SOURCE
#include <omp.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The system's numbers for the threads in the caller's team. */
void dla_team_members(int64_t *members, int64_t threads)
{
#pragma omp parallel num_threads((int)threads)
    members[omp_get_thread_num()] = syscall(SYS_gettid);
}
