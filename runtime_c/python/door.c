/* The module's functions. dlalang/arrays/door.py says what each does. */
#define DLA_IMPORTS_NUMPY
#include "door.h"

#include <string.h>

/* Multiplications up to which NumPy's plain loop is as fast as any other way through Python: in general, and when it
 * makes a single pass over the largest operand. */
enum { TINY = 1024, SMALL = 8192 };

enum { LEAST_SCRATCH = 128 << 10 };

static int takes(Py_ssize_t given, Py_ssize_t wanted)
{
    if (given != wanted)
        PyErr_Format(PyExc_TypeError, "expected %zd arguments, got %zd", wanted, given);
    return given == wanted;
}

static int has_kernel_type(const dla_equation *equation)
{
    const int type = dla_type_of(equation->array[0]);
    return type >= 0 && equation->inputs <= 2 && dla_type_of(equation->array[equation->inputs - 1]) == type;
}

/* Also for three contiguous arrays alike: it multiplies them in one pass, where steps would need two. */
static int suits_plain_loop(const dla_equation *equation)
{
    const dla_term *const first = &equation->term[0];
    int is_one_pass = 0, are_alike = equation->inputs == 3 && !equation->has_numbers;
    for (int n = 0; n < equation->inputs; n++) {
        PyArrayObject *const array = equation->array[n];
        const dla_term *const term = &equation->term[n];
        const int is_whole = array && (double)PyArray_SIZE(array) == equation->work;
        is_one_pass |= is_whole;
        are_alike = are_alike && is_whole && PyArray_IS_C_CONTIGUOUS(array) && term->count == first->count &&
                    !memcmp(term->label, first->label, (size_t)first->count) &&
                    dla_type_of(array) == dla_type_of(equation->array[0]);
    }
    const dla_term *const output = &equation->output;
    const int keeps_all = output->count == first->count && !memcmp(output->label, first->label, (size_t)first->count);
    return equation->work <= (is_one_pass ? SMALL : TINY) || (are_alike && (keeps_all || output->count == 0));
}

static PyObject *new_output(const dla_equation *equation, const int *places)
{
    npy_intp shape[NPY_MAXDIMS], strides[NPY_MAXDIMS];
    size_t bytes = (size_t)PyArray_ITEMSIZE(equation->array[0]); /* NumPy refuses a size that overflows. */
    for (int i = 0; i < equation->output.count; i++) {
        shape[places[i]] = equation->extent[equation->output.label[places[i]]];
        strides[places[i]] = (npy_intp)bytes;
        bytes *= (size_t)shape[places[i]];
    }
    PyArray_Descr *const type = PyArray_DescrFromType(PyArray_TYPE(equation->array[0]));
    return PyArray_NewFromDescr(&PyArray_Type, type, equation->output.count, shape, strides, NULL, 0, NULL);
}

/* The output, or NotImplemented. */
static PyObject *evaluate(const dla_equation *equation, PyObject *out, const int *places)
{
    PyObject *const result = out == Py_None ? new_output(equation, places) : Py_NewRef(out);
    if (!result)
        return NULL;
    const int status = dla_evaluate(equation, &(dla_request){(PyArrayObject *)result, NULL, 0, 0, NULL});
    if (status == 1)
        return result;
    Py_DECREF(result);
    return status ? NULL : Py_NewRef(Py_NotImplemented);
}

static PyObject *einsum(PyObject *module, PyObject *const *arguments, Py_ssize_t count)
{
    dla_equation equation;
    int places[NPY_MAXDIMS];
    (void)module;
    if (!takes(count, 4) || dla_refresh_settings() < 0)
        return NULL;
    PyObject *const out = arguments[1];
    if (!PyTuple_Check(arguments[0]) || !dla_parse_einsum(arguments[0], &equation))
        Py_RETURN_NOTIMPLEMENTED;
    if (out != Py_None && !PyArray_CheckExact(out))
        Py_RETURN_NOTIMPLEMENTED;
    const int is_view = equation.inputs == 1 && equation.all.count == equation.output.count && out == Py_None;
    if (is_view || equation.work == 0)
        Py_RETURN_NONE;
    const int is_ready = arguments[3] == Py_True && !equation.has_numbers && has_kernel_type(&equation);
    if (!is_ready || !dla_output_order(&equation, arguments[2], places))
        return Py_NewRef(suits_plain_loop(&equation) && dla_door.first_review > 0 ? Py_None : Py_NotImplemented);
    PyObject *const result = evaluate(&equation, out, places);
    return result && result != Py_NotImplemented && out == Py_None ? PyArray_Return((PyArrayObject *)result) : result;
}

static PyObject *tensordot(PyObject *module, PyObject *const *arguments, Py_ssize_t count)
{
    dla_equation equation;
    int places[NPY_MAXDIMS];
    (void)module;
    if (!takes(count, 3) || dla_refresh_settings() < 0)
        return NULL;
    if (!dla_parse_tensordot(arguments[0], arguments[1], arguments[2], &equation) || equation.work == 0)
        Py_RETURN_NONE;
    if (!has_kernel_type(&equation)) {
        const dla_term *const term = equation.term, *const output = &equation.output;
        return Py_BuildValue("(y#y#)y#", term[0].label, (Py_ssize_t)term[0].count, term[1].label,
                             (Py_ssize_t)term[1].count, output->label, (Py_ssize_t)output->count);
    }
    for (int i = 0; i < equation.output.count; i++)
        places[i] = equation.output.count - 1 - i;
    PyObject *const result = evaluate(&equation, Py_None, places);
    if (result != Py_NotImplemented)
        return result;
    Py_DECREF(result);
    Py_RETURN_NONE;
}

static PyObject *parse(PyObject *module, PyObject *arguments)
{
    PyObject *operands, *order;
    dla_equation equation;
    int places[NPY_MAXDIMS];
    uint8_t layout[NPY_MAXDIMS];
    (void)module;
    if (!PyArg_ParseTuple(arguments, "O!O", &PyTuple_Type, &operands, &order) || dla_refresh_settings() < 0)
        return NULL;
    if (!dla_parse_einsum(operands, &equation) || equation.has_numbers || !dla_output_order(&equation, order, places))
        Py_RETURN_NONE;
    const Py_ssize_t kept = equation.output.count;
    for (int i = 0; i < kept; i++)
        layout[kept - 1 - i] = equation.output.label[places[i]];
    PyObject *terms = PyTuple_New(equation.inputs);
    for (int n = 0; terms && n < equation.inputs; n++) {
        PyObject *const term = PyBytes_FromStringAndSize((const char *)equation.term[n].label, equation.term[n].count);
        if (!term || PyTuple_SetItem(terms, n, term) < 0)
            Py_CLEAR(terms);
    }
    return Py_BuildValue("Ny#y#", terms, equation.output.label, kept, layout, kept);
}

static int read_operand(PyObject *labels, PyObject *array, dla_term *term)
{
    if (!PyBytes_Check(labels) || !PyArray_Check(array) || PyBytes_Size(labels) != PyArray_NDIM((PyArrayObject *)array))
        return 0;
    term->count = (int)PyBytes_Size(labels);
    memcpy(term->label, PyBytes_AsString(labels), (size_t)term->count);
    return 1;
}

static PyObject *contract(PyObject *module, PyObject *arguments)
{
    PyObject *terms, *arrays, *alpha, *listed;
    dla_equation equation;
    dla_request request;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "O!O!OpiO", &PyTuple_Type, &terms, &PyTuple_Type, &arrays, &alpha,
                          &request.accumulate, &request.threads, &listed))
        return NULL;
    equation.inputs = (int)PyTuple_Size(arrays) - 1;
    int is_regular = equation.inputs >= 1 && equation.inputs <= 2 && PyTuple_Size(terms) == equation.inputs + 1;
    for (int n = 0; is_regular && n <= equation.inputs; n++) {
        equation.array[n] = request.out = (PyArrayObject *)PyTuple_GetItem(arrays, n);
        dla_term *const term = n < equation.inputs ? &equation.term[n] : &equation.output;
        is_regular = read_operand(PyTuple_GetItem(terms, n), PyTuple_GetItem(arrays, n), term);
    }
    if (!is_regular || !dla_measure_equation(&equation) || equation.work == 0 || !has_kernel_type(&equation))
        Py_RETURN_FALSE;
    if (alpha != Py_None && (!PyArray_Check(alpha) || PyArray_SIZE((PyArrayObject *)alpha) != 1 ||
                             dla_type_of((PyArrayObject *)alpha) != dla_type_of(equation.array[0])))
        Py_RETURN_FALSE;
    request.alpha = alpha == Py_None ? NULL : PyArray_DATA((PyArrayObject *)alpha);
    request.listed = listed == Py_None ? NULL : listed;
    const int status = dla_evaluate(&equation, &request);
    return status < 0 ? NULL : PyBool_FromLong(status);
}

static PyObject *describe(PyObject *module, PyObject *bytes)
{
    dla_plan p;
    (void)module;
    if (dla_read_plan(bytes, &p) < 0)
        return NULL;
    return Py_BuildValue("{sf si si si si si si si s(iii) s(iii)}", "cycles", p.cycles, "threads", p.threads, "parts",
                         p.parts, "swapped", p.swapped, "along", p.along, "rows", p.rows, "columns", p.columns,
                         "streams", p.streams, "packed", p.packed[0], p.packed[1], p.packed[2], "fetched", p.fetched[0],
                         p.fetched[1], p.fetched[2]);
}

static PyObject *configure(PyObject *module, PyObject *arguments, PyObject *keywords)
{
    static char *names[] = {"isa",          "caches", "rates",        "memory_limit", "threads",
                            "blas_threads", "is_off", "reproducible", "first_review", NULL};
    dla_settings new = dla_door;
    dla_rates *const rates = &new.machine.rates;
    const char *isa;
    long long caches[3], limit;
    unsigned long long blas_threads;
    int reproducible;
    (void)module;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "s(LLL)(ddd)LiKppd", names, &isa, &caches[0], &caches[1],
                                     &caches[2], &rates->fma, &rates->outer_line, &rates->memory_line, &limit,
                                     &new.threads, &blas_threads, &new.is_off, &reproducible, &new.first_review))
        return NULL;
    if (!(new.machine.kernels = dla_kernels_for(isa)))
        return PyErr_Format(PyExc_ValueError, "there are no kernels for %s", isa);
    for (int level = 0; level < 3; level++)
        new.machine.caches[level] = caches[level];
    new.memory_limit = limit;
    new.machine.scratch = limit / 4 > LEAST_SCRATCH ? limit / 4 : LEAST_SCRATCH;
    new.machine.reproducible = reproducible;
    new.blas_threads = (int (*)(void))(uintptr_t)blas_threads;
    new.environment = dla_environment();
    dla_door = new;
    PyDict_Clear(dla_door.sites);
    Py_RETURN_NONE;
}

static PyObject *connect_to(PyObject *module, PyObject *arguments)
{
    PyObject *configuring, *reviewing;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "OO", &configuring, &reviewing))
        return NULL;
    Py_XDECREF(dla_door.configure);
    Py_XDECREF(dla_door.review);
    dla_door.configure = Py_NewRef(configuring);
    dla_door.review = Py_NewRef(reviewing);
    dla_door.environment = 0;
    Py_RETURN_NONE;
}

static PyObject *refresh(PyObject *module, PyObject *unused)
{
    (void)module, (void)unused;
    return dla_refresh_settings() < 0 ? NULL : Py_NewRef(Py_None);
}

static PyObject *signature(PyObject *module, PyObject *const *arguments, Py_ssize_t count)
{
    (void)module;
    return takes(count, 2) ? dla_signature(arguments[0], arguments[1]) : NULL;
}

static PyObject *recall(PyObject *module, PyObject *const *arguments, Py_ssize_t count)
{
    (void)module;
    return takes(count, 3) ? dla_recall(arguments[0], arguments[1], arguments[2]) : NULL;
}

static PyObject *determinants(PyObject *module, PyObject *arguments)
{
    PyArrayObject *diagonals, *pivots;
    int wants_logarithms;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "O!O!p", &PyArray_Type, &diagonals, &PyArray_Type, &pivots, &wants_logarithms))
        return NULL;
    return dla_determinants(diagonals, pivots, wants_logarithms);
}

#define FUNCTION(name, flags) {#name, (PyCFunction)(void (*)(void))name, flags, NULL}

static PyMethodDef functions[] = {
    FUNCTION(einsum, METH_FASTCALL),
    FUNCTION(tensordot, METH_FASTCALL),
    FUNCTION(parse, METH_VARARGS),
    FUNCTION(contract, METH_VARARGS),
    FUNCTION(describe, METH_O),
    FUNCTION(configure, METH_VARARGS | METH_KEYWORDS),
    {"connect", connect_to, METH_VARARGS, NULL},
    FUNCTION(refresh, METH_NOARGS),
    FUNCTION(signature, METH_FASTCALL),
    FUNCTION(recall, METH_FASTCALL),
    FUNCTION(determinants, METH_VARARGS),
    {NULL, NULL, 0, NULL},
};

PyMODINIT_FUNC PyInit_door(void)
{
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "door", NULL, -1, functions, NULL, NULL, NULL, NULL};
    if (PyArray_ImportNumPyAPI() < 0 || dla_start_sites() < 0)
        return NULL;
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddObjectRef(module, "sites", dla_door.sites) < 0)
        Py_CLEAR(module);
    return module;
}
