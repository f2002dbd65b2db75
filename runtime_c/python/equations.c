/* The arguments of einsum and tensordot, brought into an explicit form. */
#include "door.h"

#include <stdlib.h>
#include <string.h>

enum { NO_ELLIPSIS = -1 };

/* A term as it was written. The ellipsis stands before the label with this number. */
typedef struct {
    dla_term letters;
    int ellipsis;
} written;

static int append(dla_term *term, int label)
{
    if (term->count == NPY_MAXDIMS)
        return 0;
    term->label[term->count++] = (uint8_t)label;
    return 1;
}

/* Returns where the term ends, or NULL. */
static const char *read_text(const char *text, written *term)
{
    term->letters.count = 0;
    term->ellipsis = NO_ELLIPSIS;
    for (;; text++) {
        if ((*text >= 'a' && *text <= 'z') || (*text >= 'A' && *text <= 'Z')) {
            if (!append(&term->letters, *text))
                return NULL;
        } else if (text[0] == '.' && text[1] == '.' && text[2] == '.' && term->ellipsis == NO_ELLIPSIS) {
            term->ellipsis = term->letters.count;
            text += 2;
        } else if (*text != ' ') {
            return text;
        }
    }
}

static int is_sequence(PyObject *object)
{
    return PyList_CheckExact(object) || PyTuple_CheckExact(object) || PyRange_Check(object) ||
           (PyArray_CheckExact(object) && PyArray_NDIM((PyArrayObject *)object) == 1);
}

/* A whole number in the half-open range. Truth values are none. */
static int read_number(PyObject *object, long least, long end, long *number)
{
    if (!PyLong_CheckExact(object) && !PyArray_IsScalar(object, Integer))
        return 0;
    *number = PyLong_AsLong(object);
    if (*number == -1 && PyErr_Occurred()) {
        PyErr_Clear();
        return 0;
    }
    return least <= *number && *number < end;
}

/* A new tuple of the sequence's items, or NULL. */
static PyObject *items_of(PyObject *sequence)
{
    PyObject *const items = is_sequence(sequence) ? PySequence_Tuple(sequence) : NULL;
    if (!items)
        PyErr_Clear();
    return items;
}

static int read_sublist(PyObject *sublist, written *term)
{
    PyObject *const items = items_of(sublist);
    int is_regular = items != NULL;
    term->letters.count = 0;
    term->ellipsis = NO_ELLIPSIS;
    for (Py_ssize_t i = 0; is_regular && i < PyTuple_Size(items); i++) {
        PyObject *const item = PyTuple_GetItem(items, i);
        long number;
        if (item == Py_Ellipsis && term->ellipsis == NO_ELLIPSIS)
            term->ellipsis = term->letters.count;
        else
            is_regular = read_number(item, 0, 52, &number) &&
                         append(&term->letters, (int)(number < 26 ? 'A' + number : 'a' + number - 26));
    }
    Py_XDECREF(items);
    return is_regular;
}

/* With so many axes in place of the ellipsis. */
static int spell_out(const written *term, int hidden, dla_term *labels)
{
    if (hidden < 0 || (hidden && term->ellipsis == NO_ELLIPSIS) || term->letters.count + hidden > NPY_MAXDIMS)
        return 0;
    labels->count = 0;
    for (int i = 0; i <= term->letters.count; i++) {
        for (int place = hidden - 1; i == term->ellipsis && place >= 0; place--)
            append(labels, DLA_BROADCAST + place);
        if (i < term->letters.count)
            append(labels, term->letters.label[i]);
    }
    return 1;
}

static int is_number(PyObject *object)
{
    return PyFloat_CheckExact(object) || PyLong_CheckExact(object) || PyComplex_CheckExact(object) ||
           PyArray_IsScalar(object, Number);
}

static int add_input(dla_equation *equation, PyObject *operand, const written *term, int *widest)
{
    PyArrayObject *const array = PyArray_CheckExact(operand) ? (PyArrayObject *)operand : NULL;
    if ((!array && !is_number(operand)) || equation->inputs == DLA_MOST_INPUTS)
        return 0;
    const int hidden = (array ? PyArray_NDIM(array) : 0) - term->letters.count;
    equation->has_numbers |= !array;
    *widest = hidden > *widest ? hidden : *widest;
    equation->array[equation->inputs] = array;
    return spell_out(term, hidden, &equation->term[equation->inputs++]);
}

/* The broadcast axes, and then the letters that occur once, in their order. */
static void imply_output(const dla_equation *equation, written *output)
{
    uint8_t uses[DLA_LABELS] = {0};
    for (int n = 0; n < equation->inputs; n++)
        for (int i = 0; i < equation->term[n].count; i++)
            uses[equation->term[n].label[i]] += uses[equation->term[n].label[i]] < 2;
    output->letters.count = output->ellipsis = 0;
    for (int letter = 'A'; letter <= 'z'; letter++)
        if (uses[letter] == 1)
            append(&output->letters, letter);
}

int dla_parse_einsum(PyObject *arguments, dla_equation *equation)
{
    const Py_ssize_t count = PyTuple_Size(arguments);
    written term;
    int widest = 0, is_explicit;
    equation->inputs = equation->has_numbers = 0;
    if (count < 2)
        return 0;
    if (PyUnicode_Check(PyTuple_GetItem(arguments, 0))) {
        Py_ssize_t length;
        const char *text = PyUnicode_AsUTF8AndSize(PyTuple_GetItem(arguments, 0), &length);
        if (!text) {
            PyErr_Clear();
            return 0;
        }
        const char *const end = text + length;
        for (Py_ssize_t n = 1; n < count; n++) {
            if (n > 1 && *text++ != ',')
                return 0;
            if (!(text = read_text(text, &term)) || !add_input(equation, PyTuple_GetItem(arguments, n), &term, &widest))
                return 0;
        }
        is_explicit = text != end;
        if (is_explicit && (text[0] != '-' || text[1] != '>' || read_text(text + 2, &term) != end))
            return 0;
    } else {
        for (Py_ssize_t n = 0; n + 1 < count; n += 2)
            if (!read_sublist(PyTuple_GetItem(arguments, n + 1), &term) ||
                !add_input(equation, PyTuple_GetItem(arguments, n), &term, &widest))
                return 0;
        is_explicit = count % 2;
        if (is_explicit && !read_sublist(PyTuple_GetItem(arguments, count - 1), &term))
            return 0;
    }
    if (!is_explicit)
        imply_output(equation, &term);
    return spell_out(&term, widest, &equation->output) && dla_measure_equation(equation);
}

int dla_measure_equation(dla_equation *equation)
{
    uint8_t last_user[DLA_LABELS] = {0}; /* Counted from 1. */
    npy_intp own[DLA_LABELS];
    equation->all.count = 0;
    for (int n = 0; n < equation->inputs; n++)
        for (int i = 0; i < equation->term[n].count; i++) {
            const int label = equation->term[n].label[i];
            const npy_intp extent = PyArray_DIM(equation->array[n], i);
            if (!last_user[label]) {
                if (!append(&equation->all, label))
                    return 0;
                equation->extent[label] = extent;
            } else if (last_user[label] == n + 1 && own[label] != extent) {
                return 0; /* A diagonal does not broadcast. */
            } else if (equation->extent[label] == 1) {
                equation->extent[label] = extent;
            } else if (extent != 1 && extent != equation->extent[label]) {
                return 0;
            }
            last_user[label] = (uint8_t)(n + 1);
            own[label] = extent;
        }
    for (int i = 0; i < equation->output.count; i++) {
        if (!last_user[equation->output.label[i]])
            return 0;
        last_user[equation->output.label[i]] = 0;
    }
    equation->work = 1;
    for (int i = 0; i < equation->all.count; i++)
        equation->work *= (double)equation->extent[equation->all.label[i]];
    return 1;
}

/* One side of tensordot's `axes`: a number or several. */
static int read_axes(PyObject *given, int dimensions, dla_term *axes)
{
    PyObject *const items = is_sequence(given) ? items_of(given) : PyTuple_Pack(1, given);
    int is_regular = items != NULL;
    axes->count = 0;
    for (Py_ssize_t i = 0; is_regular && i < PyTuple_Size(items); i++) {
        long axis;
        is_regular = read_number(PyTuple_GetItem(items, i), -dimensions, dimensions, &axis) &&
                     append(axes, (int)(axis < 0 ? axis + dimensions : axis));
    }
    Py_XDECREF(items);
    PyErr_Clear();
    return is_regular;
}

static int read_summed(PyObject *axes, int first, int second, dla_term summed[2])
{
    long count;
    if (read_number(axes, 0, (first < second ? first : second) + 1, &count)) {
        summed[0].count = summed[1].count = 0;
        for (int i = 0; i < count; i++) {
            append(&summed[0], first - (int)count + i);
            append(&summed[1], i);
        }
        return 1;
    }
    PyObject *const sides = items_of(axes);
    const int is_regular = sides && PyTuple_Size(sides) == 2 &&
                           read_axes(PyTuple_GetItem(sides, 0), first, &summed[0]) &&
                           read_axes(PyTuple_GetItem(sides, 1), second, &summed[1]);
    Py_XDECREF(sides);
    return is_regular && summed[0].count == summed[1].count;
}

int dla_parse_tensordot(PyObject *a, PyObject *b, PyObject *axes, dla_equation *equation)
{
    if (!PyArray_CheckExact(a) || !PyArray_CheckExact(b))
        return 0;
    PyArrayObject *const *const array = equation->array;
    dla_term *const term = equation->term, summed[2];
    uint8_t is_summed[2][NPY_MAXDIMS] = {{0}};
    equation->inputs = 2;
    equation->array[0] = (PyArrayObject *)a;
    equation->array[1] = (PyArrayObject *)b;
    if (!read_summed(axes, PyArray_NDIM(array[0]), PyArray_NDIM(array[1]), summed))
        return 0;
    for (int n = 0; n < 2; n++)
        for (term[n].count = 0; term[n].count < PyArray_NDIM(array[n]);)
            append(&term[n], n * NPY_MAXDIMS + term[n].count);
    for (int i = 0; i < summed[0].count; i++) {
        const int ours = summed[0].label[i], theirs = summed[1].label[i];
        if (is_summed[0][ours]++ || is_summed[1][theirs]++ ||
            PyArray_DIM(array[0], ours) != PyArray_DIM(array[1], theirs))
            return 0;
        term[1].label[theirs] = (uint8_t)ours;
    }
    equation->output.count = 0;
    for (int n = 0; n < 2; n++)
        for (int i = 0; i < term[n].count; i++)
            if (!is_summed[n][i] && !append(&equation->output, term[n].label[i]))
                return 0;
    return dla_measure_equation(equation);
}

/* A repeated label walks a diagonal. */
static npy_intp stride_along(const dla_equation *equation, int input, int label)
{
    npy_intp stride = 0;
    for (int i = 0; i < equation->term[input].count; i++)
        if (equation->term[input].label[i] == label && PyArray_DIM(equation->array[input], i) != 1)
            stride += PyArray_STRIDE(equation->array[input], i);
    return stride;
}

static int is_fortran_input(const dla_equation *equation, int input)
{
    const dla_term *const term = &equation->term[input];
    npy_intp bytes = PyArray_ITEMSIZE(equation->array[input]);
    for (int i = 0; i < term->count; i++) {
        const npy_intp extent = PyArray_DIM(equation->array[input], i);
        if (extent == 1 || memchr(term->label, term->label[i], (size_t)i))
            continue;
        if (stride_along(equation, input, term->label[i]) != bytes)
            return 0;
        bytes *= extent;
    }
    return 1;
}

/* 1 if every input that has both labels moves faster along the first, -1 if one does not, and 0 if none has both. */
static int vote(int inputs, const npy_intp *one, const npy_intp *other)
{
    int verdict = 0;
    for (int n = 0; n < inputs; n++) {
        if (one[n] && other[n] && other[n] <= one[n])
            return -1;
        verdict |= one[n] && other[n];
    }
    return verdict;
}

/* NumPy starts from C order, with the summed letters innermost. An axis moves inward past those that the inputs
 * have further out, and past those that say nothing, until one objects. */
static void keep_order(const dla_equation *equation, int places[NPY_MAXDIMS])
{
    dla_term labels = equation->output;
    const int kept = labels.count;
    for (int i = 0; i < equation->all.count; i++) {
        const int label = equation->all.label[i];
        if (memchr(equation->output.label, label, (size_t)kept))
            continue;
        int place = labels.count++;
        for (; place > kept && labels.label[place - 1] > label; place--)
            labels.label[place] = labels.label[place - 1];
        labels.label[place] = (uint8_t)label;
    }
    npy_intp paces[NPY_MAXDIMS][DLA_MOST_INPUTS];
    int sorted[NPY_MAXDIMS];
    for (int done = 0; done < labels.count; done++) {
        const int axis = labels.count - 1 - done;
        int place = done;
        for (int n = 0; n < equation->inputs; n++)
            paces[axis][n] = labs(stride_along(equation, n, labels.label[axis]));
        for (int i = done - 1, verdict = 0; i >= 0 && verdict >= 0; i--)
            if ((verdict = vote(equation->inputs, paces[axis], paces[sorted[i]])) > 0)
                place = i;
        for (int i = done; i > place; i--)
            sorted[i] = sorted[i - 1];
        sorted[place] = axis;
    }
    for (int i = 0, found = 0; i < labels.count; i++)
        if (sorted[i] < kept)
            places[found++] = sorted[i];
}

int dla_output_order(const dla_equation *equation, PyObject *order, int places[NPY_MAXDIMS])
{
    const int count = equation->output.count;
    Py_UCS4 letter = 'K';
    if (order != Py_None) {
        if (!PyUnicode_Check(order) || PyUnicode_GetLength(order) != 1)
            return 0;
        letter = PyUnicode_ReadChar(order, 0) & ~(Py_UCS4)('a' - 'A');
    }
    if (letter == 'K' && count > 1) {
        keep_order(equation, places);
        return 1;
    }
    int is_fortran = letter == 'F' || letter == 'A';
    for (int n = 0; letter == 'A' && n < equation->inputs; n++)
        is_fortran &= is_fortran_input(equation, n);
    for (int i = 0; i < count; i++)
        places[i] = is_fortran ? i : count - 1 - i;
    return letter == 'C' || letter == 'F' || letter == 'A' || letter == 'K';
}
