/* Calls of operations. Python checks the first call of each signature, and leaves a recipe for the later ones. */
#include "door.h"

#include "../apply/apply.h"

#include <string.h>

enum { KEY_LENGTH = 1024, MOST_ARGUMENTS = 64 };

/* Elements of all operands together, up to which a call is not worth releasing the GIL for. */
enum { BRIEF = 1024 };

/* Where an operand comes from. Mirrored in dlalang/arrays/recipes.py. */
typedef struct {
    int64_t argument; /* Its place, or -1 for an array that is made here. */
    int64_t type, is_fortran, is_cleared, dimensions;
    npy_intp shape[DLA_ARRAY_AXES];
    int64_t lowest, end; /* The bytes that it spans, from its first element. */
} origin;

typedef struct {
    PyObject *argument[MOST_ARGUMENTS]; /* Borrowed. */
    int count;
    int64_t key[KEY_LENGTH];
    int length;
} call;

/* Returns 0 if there is no room. */
static int add_argument(call *c, PyObject *argument, int64_t name)
{
    if (c->count == MOST_ARGUMENTS || c->length + 6 + 2 * NPY_MAXDIMS > KEY_LENGTH)
        return 0;
    c->argument[c->count++] = argument;
    c->key[c->length++] = name;
    c->key[c->length++] = (intptr_t)Py_TYPE(argument);
    if (!PyArray_CheckExact(argument))
        return 1;
    PyArrayObject *const array = (PyArrayObject *)argument;
    c->key[c->length++] = 2 * PyArray_TYPE(array) + PyArray_ISNOTSWAPPED(array);
    c->key[c->length++] = PyArray_FLAGS(array) & (NPY_ARRAY_ALIGNED | NPY_ARRAY_WRITEABLE);
    c->key[c->length++] = PyArray_NDIM(array);
    for (int axis = 0; axis < PyArray_NDIM(array); axis++) {
        c->key[c->length++] = PyArray_DIM(array, axis);
        c->key[c->length++] = PyArray_STRIDE(array, axis);
    }
    return 1;
}

/* All that matters about a call but the addresses and values of its arguments. None if that is too much. */
static PyObject *key_of(PyObject *positional, PyObject *named, call *c)
{
    if (!PyTuple_Check(positional) || !PyDict_Check(named))
        return PyErr_Format(PyExc_TypeError, "expected a tuple and a dictionary");
    c->count = 0;
    c->length = 1;
    c->key[0] = (int64_t)dla_environment();
    int fits = 1;
    for (Py_ssize_t i = 0; fits && i < PyTuple_Size(positional); i++)
        fits = add_argument(c, PyTuple_GetItem(positional, i), 0);
    PyObject *name, *argument;
    for (Py_ssize_t place = 0; fits && PyDict_Next(named, &place, &name, &argument);)
        fits = add_argument(c, argument, PyObject_Hash(name));
    return fits ? PyBytes_FromStringAndSize((const char *)c->key, c->length * 8) : Py_NewRef(Py_None);
}

PyObject *dla_signature(PyObject *positional, PyObject *named)
{
    call c;
    return key_of(positional, named, &c);
}

/* An array without dimensions. */
static PyObject *from_number(PyObject *number, int type)
{
    double value[2] = {0, 0};
    if (PyComplex_Check(number)) {
        value[0] = PyComplex_RealAsDouble(number);
        value[1] = PyComplex_ImagAsDouble(number);
    } else if (PyArray_IsScalar(number, CFloat)) {
        float parts[2];
        PyArray_ScalarAsCtype(number, parts);
        value[0] = parts[0];
        value[1] = parts[1];
    } else if ((value[0] = PyFloat_AsDouble(number)) == -1 && PyErr_Occurred()) {
        PyErr_Clear();
        Py_RETURN_NOTIMPLEMENTED;
    }
    PyArrayObject *const array = (PyArrayObject *)PyArray_SimpleNew(0, NULL, type);
    const float single[2] = {(float)value[0], (float)value[1]};
    const void *const source = type == NPY_FLOAT || type == NPY_CFLOAT ? (const void *)single : value;
    if (array)
        memcpy(PyArray_DATA(array), source, (size_t)PyArray_ITEMSIZE(array));
    return (PyObject *)array;
}

static PyObject *array_for(const origin *o, const call *c)
{
    if (o->argument < 0 && o->is_cleared)
        return PyArray_ZEROS((int)o->dimensions, o->shape, (int)o->type, (int)o->is_fortran);
    if (o->argument < 0)
        return PyArray_EMPTY((int)o->dimensions, o->shape, (int)o->type, (int)o->is_fortran);
    PyObject *const argument = c->argument[o->argument];
    return PyArray_CheckExact(argument) ? Py_NewRef(argument) : from_number(argument, (int)o->type);
}

static int may_overlap(const dla_recipe *r, const origin *origins, char *const *data)
{
    for (int64_t a = 0; a < r->operand_count; a++)
        for (int64_t b = 0; r->operands[a].is_written && b < r->operand_count; b++)
            if (a != b && data[a] + origins[a].lowest < data[b] + origins[b].end &&
                data[b] + origins[b].lowest < data[a] + origins[a].end)
                return 1;
    return 0;
}

/* The written operands: one, or a tuple. */
static PyObject *results_of(const dla_recipe *r, PyObject *const *arrays)
{
    Py_ssize_t count = 0;
    for (int64_t n = 0; n < r->operand_count; n++)
        count += r->operands[n].is_written;
    PyObject *results = count == 1 ? Py_None : PyTuple_New(count);
    for (int64_t n = 0, place = 0; results && n < r->operand_count; n++) {
        if (!r->operands[n].is_written)
            continue;
        PyObject *const result = PyArray_Return((PyArrayObject *)Py_NewRef(arrays[n]));
        if (count == 1)
            return result;
        if (!result || PyTuple_SetItem(results, place++, result) < 0)
            Py_CLEAR(results);
    }
    return results;
}

static PyObject *run(const dla_recipe *r, const origin *origins, PyObject *const *arrays, PyObject *on_failure)
{
    char *data[r->operand_count];
    int64_t elements = 0;
    for (int64_t n = 0; n < r->operand_count; n++) {
        data[n] = PyArray_DATA((PyArrayObject *)arrays[n]);
        elements += r->problems * r->operands[n].rows * r->operands[n].columns;
    }
    if (may_overlap(r, origins, data))
        Py_RETURN_NOTIMPLEMENTED;
    dla_failure failure;
    PyThreadState *const state = elements > BRIEF ? PyEval_SaveThread() : NULL;
    dla_apply(r, data, &failure);
    if (state)
        PyEval_RestoreThread(state);
    if (!failure.cause)
        return results_of(r, arrays);
    return PyObject_CallFunction(on_failure, "y#", (const char *)&failure, (Py_ssize_t)sizeof failure);
}

/* `known` has the addresses of the recipe and of its origins, and what to call after a failure. */
static PyObject *follow(PyObject *known, const call *c)
{
    const dla_recipe *const r = PyLong_AsVoidPtr(PyTuple_GetItem(known, 0));
    const origin *const origins = PyLong_AsVoidPtr(PyTuple_GetItem(known, 1));
    PyObject *arrays[r->operand_count], *result;
    int64_t made = 0;
    do
        result = arrays[made] = array_for(&origins[made], c);
    while (result && result != Py_NotImplemented && ++made < r->operand_count);
    if (made == r->operand_count)
        result = run(r, origins, arrays, PyTuple_GetItem(known, 2));
    while (made--)
        Py_DECREF(arrays[made]);
    return result;
}

PyObject *dla_recall(PyObject *memory, PyObject *positional, PyObject *named)
{
    call c;
    PyObject *const key = key_of(positional, named, &c);
    if (!key)
        return NULL;
    PyObject *const known = Py_XNewRef(PyDict_GetItem(memory, key)); /* Another thread may drop it during the call. */
    Py_DECREF(key);
    if (!known)
        Py_RETURN_NOTIMPLEMENTED;
    PyObject *const result = follow(known, &c);
    Py_DECREF(known);
    return result;
}
