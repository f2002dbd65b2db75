/* Determinants from the diagonals and pivots of LU factorisations. */
#include "door.h"

#include <math.h>

/* The value is (re + i im) 2^exponent. */
typedef struct {
    double re, im;
    int exponent;
} scaled;

static inline int is_moderate(scaled x)
{
    const double size = fabs(x.re) + fabs(x.im);
    return size > 0x1p-300 && size < 0x1p300;
}

static scaled rescaled(scaled x)
{
    int shift = 0;
    frexp(fabs(x.re) + fabs(x.im), &shift);
    return (scaled){ldexp(x.re, -shift), ldexp(x.im, -shift), x.exponent + shift};
}

static inline scaled times(scaled x, scaled y, int is_complex)
{
    if (is_complex)
        return (scaled){x.re * y.re - x.im * y.im, x.re * y.im + x.im * y.re, x.exponent + y.exponent};
    return (scaled){x.re * y.re, 0, x.exponent + y.exponent};
}

/* The diagonal is conjugated. */
static inline scaled product(const double *diagonal, const int32_t *pivots, npy_intp n, int is_complex)
{
    scaled x = {1, 0, 0};
    int swaps = 0;
    for (npy_intp i = 0; i < n; i++) {
        const scaled factor = {diagonal[i << is_complex], is_complex ? -diagonal[2 * i + 1] : 0, 0};
        const scaled next = times(x, factor, is_complex);
        x = is_moderate(next) ? next : times(rescaled(x), rescaled(factor), is_complex);
        swaps += pivots[i] != i;
    }
    const double sign = 1 - 2 * (swaps & 1);
    return (scaled){sign * x.re, sign * x.im, x.exponent};
}

/* Returns whether all results are ordinary numbers. Without `logarithms` the `values` are the determinants. */
static inline __attribute__((always_inline)) int fill(PyArrayObject *diagonals, PyArrayObject *pivots,
                                                      PyArrayObject *values, double *logarithms, int is_complex)
{
    const npy_intp n = PyArray_DIM(diagonals, PyArray_NDIM(diagonals) - 1), count = PyArray_SIZE(values);
    const double *diagonal = PyArray_DATA(diagonals);
    double *value = PyArray_DATA(values);
    int are_ordinary = 1;
    for (npy_intp i = 0; i < count; i++, diagonal += n << is_complex, value += 1 + is_complex) {
        scaled x = product(diagonal, (const int32_t *)PyArray_DATA(pivots) + i * n, n, is_complex);
        if (logarithms) {
            const double size = is_complex ? sqrt(x.re * x.re + x.im * x.im) : fabs(x.re);
            logarithms[i] = log(size) + x.exponent * 0.693147180559945309417;
            x = (scaled){x.re / size, x.im / size, 0};
        } else if (x.exponent) {
            x = (scaled){ldexp(x.re, x.exponent), ldexp(x.im, x.exponent), 0};
        }
        are_ordinary &= isnormal(fabs(x.re) + fabs(x.im)) != 0;
        value[0] = x.re;
        if (is_complex)
            value[1] = x.im;
    }
    return are_ordinary;
}

PyObject *dla_determinants(PyArrayObject *diagonals, PyArrayObject *pivots, int wants_logarithms)
{
    const int axes = PyArray_NDIM(diagonals) - 1, type = PyArray_TYPE(diagonals);
    const int is_packed =
        PyArray_ISCARRAY(diagonals) && PyArray_ISCARRAY(pivots) && PyArray_SAMESHAPE(diagonals, pivots);
    if (axes < 0 || !is_packed || PyArray_TYPE(pivots) != NPY_INT32 || (type != NPY_DOUBLE && type != NPY_CDOUBLE))
        return PyErr_Format(PyExc_TypeError, "these are not the diagonals and pivots of LU factorisations");
    PyArrayObject *const values = (PyArrayObject *)PyArray_SimpleNew(axes, PyArray_DIMS(diagonals), type);
    PyArrayObject *const logarithms =
        values && wants_logarithms ? (PyArrayObject *)PyArray_SimpleNew(axes, PyArray_DIMS(diagonals), NPY_DOUBLE)
                                   : NULL;
    if (!values || (wants_logarithms && !logarithms)) {
        Py_XDECREF((PyObject *)values);
        return NULL;
    }
    double *const room = logarithms ? PyArray_DATA(logarithms) : NULL;
    if (!(type == NPY_CDOUBLE ? fill(diagonals, pivots, values, room, 1) : fill(diagonals, pivots, values, room, 0))) {
        Py_DECREF((PyObject *)values);
        Py_XDECREF((PyObject *)logarithms);
        Py_RETURN_NONE;
    }
    return logarithms ? Py_BuildValue("NN", PyArray_Return(values), PyArray_Return(logarithms))
                      : PyArray_Return(values);
}
