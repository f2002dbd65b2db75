/* From an equation on arrays to problems for the kernels. */
#include "door.h"

#include "../runtime.h"

#include <stdlib.h>

enum {
    FEW_MULTIPLICATIONS = 1 << 13, /* Up to which neither threads nor sums beforehand are thought of. */
    PANEL = 64,
    MOST_PANELS = 10, /* Of a symmetric output. */
};

int dla_type_of(PyArrayObject *array)
{
    if (!PyArray_ISALIGNED(array) || !PyArray_ISNOTSWAPPED(array))
        return -1;
    for (int i = 0; i < PyArray_NDIM(array) && PyArray_ISCOMPLEX(array); i++)
        if (PyArray_STRIDE(array, i) % PyArray_ITEMSIZE(array) && PyArray_DIM(array, i) > 1)
            return -1;
    switch (PyArray_TYPE(array)) {
    case NPY_FLOAT:
        return DLA_S;
    case NPY_DOUBLE:
        return DLA_D;
    case NPY_CFLOAT:
        return DLA_C;
    case NPY_CDOUBLE:
        return DLA_Z;
    default:
        return -1;
    }
}

/* The bytes from an array's lowest to beyond its highest. */
static void bounds_of(PyArrayObject *array, const char *bounds[2])
{
    bounds[0] = PyArray_BYTES(array);
    bounds[1] = bounds[0] + PyArray_ITEMSIZE(array);
    for (int i = 0; i < PyArray_NDIM(array); i++)
        bounds[PyArray_STRIDE(array, i) > 0] += PyArray_STRIDE(array, i) * (PyArray_DIM(array, i) - 1);
}

/* Whether each axis steps beyond all that the faster ones reach. */
static int has_distinct_elements(PyArrayObject *array)
{
    if (PyArray_IS_C_CONTIGUOUS(array))
        return 1;
    for (int i = 0; i < PyArray_NDIM(array); i++) {
        const npy_intp stride = labs(PyArray_STRIDE(array, i));
        npy_intp reach = PyArray_ITEMSIZE(array);
        for (int j = 0; j < PyArray_NDIM(array); j++)
            if (j != i && labs(PyArray_STRIDE(array, j)) <= stride)
                reach += labs(PyArray_STRIDE(array, j)) * (PyArray_DIM(array, j) - 1);
        if (PyArray_DIM(array, i) > 1 && stride < reach)
            return 0;
    }
    return 1;
}

static int can_write(const dla_equation *equation, PyArrayObject *out, int type)
{
    if (dla_type_of(out) != type || !PyArray_ISWRITEABLE(out) || PyArray_NDIM(out) != equation->output.count)
        return 0;
    for (int i = 0; i < equation->output.count; i++)
        if (PyArray_DIM(out, i) != equation->extent[equation->output.label[i]])
            return 0;
    const char *written[2], *read[2];
    bounds_of(out, written);
    for (int n = 0; n < equation->inputs; n++) {
        bounds_of(equation->array[n], read);
        if (read[0] < written[1] && written[0] < read[1])
            return 0;
    }
    return has_distinct_elements(out);
}

static int describe(const dla_equation *equation, PyArrayObject *out, dla_problem *problem)
{
    uint8_t place[DLA_LABELS];
    problem->count = 0;
    for (int i = 0; i < equation->all.count; i++) {
        const int label = equation->all.label[i];
        if (equation->extent[label] == 1)
            continue;
        if (problem->count == DLA_MOST_AXES - 1) /* A sum in parts needs one more. */
            return 0;
        place[label] = (uint8_t)problem->count;
        problem->axis[problem->count++] = (dla_axis){equation->extent[label], {0, 0, 0}};
    }
    for (int x = 0; x < DLA_OPERANDS; x++) {
        if (x == DLA_SECOND && problem->is_sum)
            continue;
        PyArrayObject *const array = x == DLA_OUTPUT ? out : equation->array[x];
        const dla_term *const term = x == DLA_OUTPUT ? &equation->output : &equation->term[x];
        for (int i = 0; i < term->count; i++) /* A repeated label walks a diagonal. */
            if (PyArray_DIM(array, i) > 1)
                problem->axis[place[term->label[i]]].stride[x] += PyArray_STRIDE(array, i);
    }
    return 1;
}

static int run(dla_key *key, dla_operands operands, const dla_request *request)
{
    int64_t shift[DLA_OPERANDS];
    dla_simplify(&key->problem, shift);
    for (int x = 0; x < DLA_OPERANDS; x++)
        operands.start[x] += shift[x];
    key->is_scaled = operands.alpha || operands.accumulate;
    PyObject *const site = dla_site_for(key);
    if (!site)
        return -1;
    int status = 0;
    if (site != Py_None)
        status = (request->listed ? PyList_Append(request->listed, site) : dla_run_site(site, &operands)) < 0 ? -1 : 1;
    Py_DECREF(site);
    return status;
}

/* For a tensor times itself, finds the two axes that mirror each other, if a triangle is worth having. */
static int find_mirror(const dla_problem *problem, int mirror[2])
{
    double terms = 1;
    mirror[0] = mirror[1] = -1;
    for (int a = 0; a < problem->count; a++) {
        const int64_t *const stride = problem->axis[a].stride;
        terms *= stride[DLA_OUTPUT] ? 1 : (double)problem->axis[a].extent;
        if (stride[DLA_FIRST] == stride[DLA_SECOND])
            continue;
        const int x = stride[DLA_FIRST] ? DLA_FIRST : DLA_SECOND;
        if (stride[!x] || !stride[DLA_OUTPUT] || mirror[x] >= 0)
            return 0;
        mirror[x] = a;
    }
    if (mirror[0] < 0 || mirror[1] < 0)
        return 0;
    const dla_axis *const rows = &problem->axis[mirror[0]], *const columns = &problem->axis[mirror[1]];
    return rows->extent == columns->extent && rows->stride[DLA_FIRST] == columns->stride[DLA_SECOND] &&
           rows->extent >= 2 * PANEL && terms >= PANEL;
}

/* Computes the output's lower triangle panel by panel, and copies each across the diagonal. */
static int run_triangle(const dla_problem *whole, const int mirror[2], dla_operands operands,
                        const dla_request *request)
{
    const dla_axis rows = whole->axis[mirror[0]], columns = whole->axis[mirror[1]];
    const int64_t down = rows.stride[DLA_OUTPUT], across = columns.stride[DLA_OUTPUT];
    const int64_t most = PANEL * (1 + rows.extent / (MOST_PANELS * PANEL));
    for (int64_t left = rows.extent;; left -= most) {
        const int64_t width = left < most ? left : most;
        dla_key key = {0, *whole};
        key.problem.axis[mirror[0]].extent = left;
        key.problem.axis[mirror[1]].extent = width;
        int status = run(&key, operands, request);
        if (status != 1 || left == width)
            return status;

        const dla_axis lower = {left - width, {down, 0, across}}, upper = {width, {across, 0, down}};
        key.problem = (dla_problem){whole->type, 1, whole->threads, 2, {lower, upper}};
        for (int a = 0; a < whole->count; a++) {
            const int64_t stride = whole->axis[a].stride[DLA_OUTPUT];
            if (stride && a != mirror[0] && a != mirror[1])
                key.problem.axis[key.problem.count++] = (dla_axis){whole->axis[a].extent, {stride, 0, stride}};
        }
        char *const corner = operands.start[DLA_OUTPUT], *const below = corner + width * down;
        if ((status = run(&key, (dla_operands){{below, below, corner + width * across}, NULL, 0}, request)) != 1)
            return status;
        operands.start[DLA_FIRST] = operands.start[DLA_SECOND] += width * rows.stride[DLA_FIRST];
        operands.start[DLA_OUTPUT] += width * (down + across);
    }
}

static int is_alone(const dla_axis *axis, int x)
{
    return axis->stride[x] && !axis->stride[!x] && !axis->stride[DLA_OUTPUT];
}

/* Splits off the sum over what only input x has, if that saves work. Returns the bytes of its result, or 0. */
static int64_t split_off_sum(dla_problem *problem, int x, dla_problem *sum)
{
    double saved = 1, repeats = 1, kept = dla_element_size(problem->type);
    for (int a = 0; a < problem->count; a++) {
        const dla_axis *const axis = &problem->axis[a];
        *(is_alone(axis, x) ? &saved : axis->stride[x] ? &kept : &repeats) *= (double)axis->extent;
    }
    if (saved == 1 || repeats == 1 || kept > (double)dla_door.memory_limit / 4)
        return 0;
    const dla_problem whole = *problem;
    int64_t bytes = dla_element_size(problem->type);
    *sum = (dla_problem){whole.type, 1, whole.threads, 0, {{0, {0}}}};
    problem->count = 0;
    for (int a = whole.count - 1; a >= 0; a--) {
        dla_axis axis = whole.axis[a];
        const int64_t stride = axis.stride[x] && !is_alone(&axis, x) ? bytes : 0;
        if (axis.stride[x])
            sum->axis[sum->count++] = (dla_axis){axis.extent, {axis.stride[x], 0, stride}};
        if (is_alone(&axis, x))
            continue;
        bytes *= stride ? axis.extent : 1;
        axis.stride[x] = stride;
        problem->axis[problem->count++] = axis;
    }
    return bytes;
}

static int threads_for(const dla_request *request)
{
    int threads = request->threads ? request->threads : dla_door.threads;
    if (!request->threads && dla_door.blas_threads && dla_door.blas_threads() < threads)
        threads = dla_door.blas_threads();
    if (!request->threads && dla_thread_limit > 0 && dla_thread_limit < threads)
        threads = dla_thread_limit;
    return threads > 1 ? threads : 1;
}

int dla_evaluate(const dla_equation *equation, const dla_request *request)
{
    dla_key key, sum;
    dla_problem *const problem = &key.problem;
    const int is_few = equation->work <= FEW_MULTIPLICATIONS;
    problem->type = dla_type_of(equation->array[0]);
    problem->is_sum = equation->inputs == 1;
    problem->threads = is_few ? 1 : threads_for(request);
    if (!can_write(equation, request->out, problem->type) || !describe(equation, request->out, problem))
        return 0;
    char *const first = PyArray_BYTES(equation->array[0]), *const second =
                                                               PyArray_BYTES(equation->array[!problem->is_sum]);
    dla_operands operands = {{first, second, PyArray_BYTES(request->out)}, request->alpha, request->accumulate};
    const int is_square = first == second && !problem->is_sum && !is_few && !request->accumulate;
    if (is_square && !dla_door.machine.reproducible && !request->listed) {
        dla_problem joined = *problem;
        int64_t shift[DLA_OPERANDS];
        int mirror[2];
        dla_simplify(&joined, shift);
        if (!shift[DLA_FIRST] && !shift[DLA_SECOND] && !shift[DLA_OUTPUT] && find_mirror(&joined, mirror))
            return run_triangle(&joined, mirror, operands, request);
    }
    char *sums[2] = {NULL, NULL};
    int status = 1;
    for (int x = 0; x < 2 && status == 1 && !problem->is_sum && !is_few; x++) {
        const int64_t bytes = split_off_sum(problem, x, &sum.problem);
        if (!bytes)
            continue;
        if (!(sums[x] = PyMem_Malloc((size_t)bytes))) {
            PyErr_NoMemory();
            status = -1;
            break;
        }
        status = run(&sum, (dla_operands){{operands.start[x], operands.start[x], sums[x]}, NULL, 0}, request);
        operands.start[x] = sums[x];
    }
    if (status == 1)
        status = run(&key, operands, request);
    PyMem_Free(sums[0]);
    PyMem_Free(sums[1]);
    return status;
}
