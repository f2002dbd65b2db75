#include "runtime.h"

static inline int64_t shared_length(int32_t start, int32_t end, int32_t other_start, int32_t other_end)
{
    const int32_t length = (end < other_end ? end : other_end) - (start > other_start ? start : other_start);
    return length > 0 ? length : 0;
}

static inline int64_t shared_area(const dla_access *a, const dla_access *b)
{
    return shared_length(a->top, a->bottom, b->top, b->bottom) * shared_length(a->left, a->right, b->left, b->right);
}

void dla_distances(const dla_access *accesses, int64_t count, int64_t window, float *distances, int32_t *scratch)
{
    /* Memory that is touched again counts once: an access is passed over after a later one has covered it. */
    int32_t *const covered_at = scratch;
    int64_t problem_start = 0, moment_start = 0;
    for (int64_t i = 0; i < count; i++) {
        const dla_access *const access = &accesses[i];
        if (i > 0 && access->moment != access[-1].moment)
            moment_start = i;
        if (i > 0 && access->moment > access[-1].moment + 3)
            problem_start = i;
        covered_at[i] = INT32_MAX;
        const int32_t call = access->moment / 2;
        const int64_t oldest = i - window > problem_start ? i - window : problem_start;
        int64_t unseen = (shared_area(access, access) + 1) / 2;
        float bytes = 0;
        for (int64_t j = moment_start - 1; j >= oldest; j--) {
            const dla_access *const earlier = &accesses[j];
            if (unseen <= 0 && earlier->moment != earlier[1].moment)
                break;
            if (covered_at[j] < call || earlier->moment / 2 == call)
                continue;
            bytes += earlier->bytes;
            if (earlier->buffer == access->buffer) {
                const int64_t area = shared_area(access, earlier);
                unseen -= area;
                if (4 * area >= 3 * shared_area(earlier, earlier))
                    covered_at[j] = call;
            }
        }
        distances[i] = unseen <= 0 ? bytes : -1;
    }
}
