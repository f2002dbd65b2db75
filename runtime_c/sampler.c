#include "runtime.h"

#define TYPES_8 void *, void *, void *, void *, void *, void *, void *, void *
#define TYPES_24 TYPES_8, TYPES_8, TYPES_8
#define VALUES_8(a) (a)[0], (a)[1], (a)[2], (a)[3], (a)[4], (a)[5], (a)[6], (a)[7]
#define VALUES_24(a) VALUES_8(a), VALUES_8((a) + 8), VALUES_8((a) + 16)

/* The caller removes the arguments in every 64-bit calling convention, so a function may be passed more than
 * it takes. The array always has room for the next of these three lengths. */
#if defined(__clang__)
__attribute__((no_sanitize("function")))
#endif
intptr_t dla_invoke(const dla_call *call)
{
    void **const a = call->arguments;
    intptr_t result = 0;
    for (int64_t i = 0; i < call->repeats; i++) {
        if (call->count <= 8)
            result = ((intptr_t(*)(TYPES_8))call->function)(VALUES_8(a));
        else if (call->count <= 24)
            result = ((intptr_t(*)(TYPES_24))call->function)(VALUES_24(a));
        else
            result = ((intptr_t(*)(TYPES_24, TYPES_24))call->function)(VALUES_24(a), VALUES_24(a + 24));
    }
    return result;
}

void dla_sample(const dla_call *calls, const int64_t *order, int64_t length, uint64_t *ticks, intptr_t *results)
{
    for (int64_t i = 0; i < length; i++) {
        const dla_call call = calls[order[i]];
        const uint64_t start = dla_ticks();
        const intptr_t result = dla_invoke(&call);
        ticks[i] = dla_ticks() - start;
        results[i] = result;
    }
}
