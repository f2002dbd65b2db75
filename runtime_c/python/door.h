/* The extension module `door`: the way from NumPy's arrays to the kernels, without Python in between. */
#ifndef DLA_DOOR_H
#define DLA_DOOR_H

#define Py_LIMITED_API 0x030b0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#define NPY_TARGET_VERSION NPY_2_0_API_VERSION
#define PY_ARRAY_UNIQUE_SYMBOL dla_numpy
#ifndef DLA_IMPORTS_NUMPY
#define NO_IMPORT_ARRAY
#endif
#include <numpy/arrayobject.h>

#include "../contract/contract.h"

enum { DLA_MOST_INPUTS = 63, DLA_LABELS = 256 };

/* A label is a letter, or from DLA_BROADCAST on an axis that an ellipsis stands for, counted from the right. */
enum { DLA_BROADCAST = 128 };

typedef struct {
    int count;
    uint8_t label[NPY_MAXDIMS];
} dla_term;

typedef struct {
    int inputs;
    PyArrayObject *array[DLA_MOST_INPUTS]; /* Borrowed. NULL stands for a number. */
    int has_numbers;
    dla_term term[DLA_MOST_INPUTS], output;
    dla_term all;                /* Every label once. */
    npy_intp extent[DLA_LABELS]; /* Of those in `all`, after broadcasting. */
    double work;                 /* The product of the extents. */
} dla_equation;

/* equations.c. Each returns 0 for anything irregular, and sets no error: NumPy's verdict and message then stand. */

int dla_parse_einsum(PyObject *arguments, dla_equation *equation);
int dla_parse_tensordot(PyObject *a, PyObject *b, PyObject *axes, dla_equation *equation);
/* Finds the extents of an equation whose arrays and terms are set. */
int dla_measure_equation(dla_equation *equation);
/* The places of the output's axes as NumPy would lay them out for this `order`, the fastest first. */
int dla_output_order(const dla_equation *equation, PyObject *order, int places[NPY_MAXDIMS]);

/* sites.c */

typedef struct {
    dla_machine machine;
    int is_off; /* Everything is left to NumPy. */
    int threads;
    int (*blas_threads)(void); /* A further limit, or NULL. */
    int64_t memory_limit;
    double first_review;  /* Seconds in one contraction. */
    uint64_t environment; /* What these settings were made from. */
    PyObject *configure, *review, *sites, *site_type;
} dla_settings;

extern dla_settings dla_door;

/* What a site is known by. Only the axes in use belong to it. */
typedef struct {
    int64_t is_scaled;
    dla_problem problem;
} dla_key;

/* Those that return an int give -1 with an error. */
int dla_start_sites(void);
int dla_read_plan(PyObject *bytes, dla_plan *plan);
/* Calls `configure` if the environment has changed. */
int dla_refresh_settings(void);
uint64_t dla_environment(void);
/* A new reference to the site of a simplified problem. None if the kernels are off. */
PyObject *dla_site_for(const dla_key *key);
int dla_run_site(PyObject *site, const dla_operands *operands);

/* calls.c */

typedef struct {
    PyArrayObject *out;
    const void *alpha;
    int accumulate;
    int threads;      /* 0 for the settings'. */
    PyObject *listed; /* If set, nothing is computed, and the sites are appended to this list. */
} dla_request;

/* The kernels' type for an array that they can read, or else -1. */
int dla_type_of(PyArrayObject *array);
/* For one or two inputs of one such type. Returns 1, or 0 if the kernels cannot do it, or -1 with an error. */
int dla_evaluate(const dla_equation *equation, const dla_request *request);

/* determinants.c */

/* None if a result is not a normal number. */
PyObject *dla_determinants(PyArrayObject *diagonals, PyArrayObject *pivots, int wants_logarithms);

/* recall.c */

PyObject *dla_signature(PyObject *positional, PyObject *named);
PyObject *dla_recall(PyObject *memory, PyObject *positional, PyObject *named);

#endif
