/* Each thread keeps its last piece of scratch memory, so that repeated calls cause no page faults. */
#define _DEFAULT_SOURCE
#include "runtime.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/mman.h>

enum { PAGE = 4096, HUGE_PAGE = 2 << 20, HEADER = 64, LARGEST_KEPT = 16 << 20 };

static pthread_key_t kept;
static pthread_once_t key_made = PTHREAD_ONCE_INIT;

static void make_key(void)
{
    pthread_key_create(&kept, free);
}

void *dla_borrow(ptrdiff_t bytes)
{
    pthread_once(&key_made, make_key);
    void *memory = pthread_getspecific(kept);
    if (memory && *(ptrdiff_t *)memory >= bytes + HEADER) {
        pthread_setspecific(kept, NULL);
        return (char *)memory + HEADER;
    }
    const ptrdiff_t size = (bytes + HEADER + HUGE_PAGE - 1) / HUGE_PAGE * HUGE_PAGE;
    if (posix_memalign(&memory, HUGE_PAGE, (size_t)size) != 0)
        return NULL;
#ifdef MADV_HUGEPAGE
    madvise(memory, (size_t)size, MADV_HUGEPAGE);
#endif
    *(ptrdiff_t *)memory = size;
    return (char *)memory + HEADER;
}

void *dla_workspace(ptrdiff_t bytes)
{
    char *const memory = malloc((size_t)bytes);
#ifdef MADV_HUGEPAGE
    const ptrdiff_t skipped = (ptrdiff_t)(-(size_t)memory % PAGE);
    if (memory && bytes >= 2 * HUGE_PAGE)
        madvise(memory + skipped, (size_t)(bytes - skipped), MADV_HUGEPAGE);
#endif
    return memory;
}

void dla_return(void *borrowed)
{
    if (!borrowed)
        return;
    ptrdiff_t *const memory = (ptrdiff_t *)((char *)borrowed - HEADER), *const other = pthread_getspecific(kept);
    const int keep = *memory <= LARGEST_KEPT && (!other || *other < *memory);
    if (keep)
        pthread_setspecific(kept, memory);
    free(keep ? other : memory);
}
