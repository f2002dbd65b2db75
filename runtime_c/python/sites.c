/* A site is one problem that the program has met: how it is run now, and the time that this has taken.
 *
 * Whenever the time reaches `due`, Python reviews the site, and may give it another plan or a specialised kernel.
 * Sites are only touched under the GIL.
 */
#include "door.h"

#include "../runtime.h"

#include <math.h>
#include <string.h>
#include <structmember.h>

extern char **environ;

enum {
    MOST_SITES = 4096,
    MOST_PLANS = 8,
    BRIEF = 10000, /* Cycles that are not worth releasing the GIL for. */
};
static const double CYCLE = 1 / 3e9; /* Seconds, roughly. It only decides how early a review comes. */

dla_settings dla_door;

/* Takes the four slots of a fault and then the operands. See dlalang/codegen/entries.py. */
typedef ptrdiff_t specialised(intptr_t *slots);

typedef struct {
    PyObject_HEAD PyObject *key, *history;
    dla_machine machine;
    dla_plan plan;
    unsigned long long kernel;
    long long calls;
    double seconds, least, due;
} site;

static size_t key_size(const dla_key *key)
{
    return (size_t)((const char *)&key->problem.axis[key->problem.count] - (const char *)key);
}

static void read_key(const site *self, dla_key *key)
{
    memcpy(key, PyBytes_AsString(self->key), (size_t)PyBytes_Size(self->key));
}

static PyObject *site_problem(PyObject *self, void *unused)
{
    dla_key key;
    (void)unused;
    read_key((site *)self, &key);
    const dla_problem *const p = &key.problem;
    PyObject *axes = PyTuple_New(p->count);
    for (int a = 0; axes && a < p->count; a++) {
        const long long extent = p->axis[a].extent;
        const int64_t *const stride = p->axis[a].stride;
        PyObject *const axis =
            Py_BuildValue("LLLL", extent, (long long)stride[0], (long long)stride[1], (long long)stride[2]);
        if (!axis || PyTuple_SetItem(axes, a, axis) < 0)
            Py_CLEAR(axes);
    }
    return Py_BuildValue("CiiiN", "sdcz"[p->type], p->is_sum, (int)key.is_scaled, p->threads, axes);
}

static PyObject *site_plan(PyObject *self, void *unused)
{
    (void)unused;
    return PyBytes_FromStringAndSize((const char *)&((site *)self)->plan, sizeof(dla_plan));
}

int dla_read_plan(PyObject *bytes, dla_plan *plan)
{
    if (!bytes || !PyBytes_Check(bytes) || PyBytes_Size(bytes) != sizeof *plan) {
        PyErr_SetString(PyExc_ValueError, "this is not a plan");
        return -1;
    }
    memcpy(plan, PyBytes_AsString(bytes), sizeof *plan);
    return 0;
}

static int site_set_plan(PyObject *self, PyObject *bytes, void *unused)
{
    (void)unused;
    return dla_read_plan(bytes, &((site *)self)->plan);
}

static PyObject *site_alternatives(PyObject *self, PyObject *unused)
{
    dla_key key;
    dla_plan plans[MOST_PLANS];
    (void)unused;
    read_key((site *)self, &key);
    const int count = dla_plans(&key.problem, &((site *)self)->machine, plans, MOST_PLANS);
    PyObject *found = PyList_New(count);
    for (int i = 0; found && i < count; i++) {
        PyObject *const plan = PyBytes_FromStringAndSize((const char *)&plans[i], sizeof(dla_plan));
        if (!plan || PyList_SetItem(found, i, plan) < 0)
            Py_CLEAR(found);
    }
    return found;
}

static void site_end(PyObject *self)
{
    PyTypeObject *const type = Py_TYPE(self);
    Py_XDECREF(((site *)self)->key);
    Py_XDECREF(((site *)self)->history);
    PyObject_Free(self);
    Py_DECREF(type);
}

int dla_start_sites(void)
{
    static PyMemberDef members[] = {
        {"key", T_OBJECT, offsetof(site, key), READONLY, NULL},
        {"history", T_OBJECT, offsetof(site, history), 0, NULL},
        {"kernel", T_ULONGLONG, offsetof(site, kernel), 0, NULL},
        {"calls", T_LONGLONG, offsetof(site, calls), READONLY, NULL},
        {"seconds", T_DOUBLE, offsetof(site, seconds), READONLY, NULL},
        {"least", T_DOUBLE, offsetof(site, least), 0, NULL},
        {"due", T_DOUBLE, offsetof(site, due), 0, NULL},
        {NULL, 0, 0, 0, NULL},
    };
    static PyGetSetDef properties[] = {
        {"problem", site_problem, NULL, NULL, NULL},
        {"plan", site_plan, site_set_plan, NULL, NULL},
        {NULL, NULL, NULL, NULL, NULL},
    };
    static PyMethodDef methods[] = {{"alternatives", site_alternatives, METH_NOARGS, NULL}, {NULL, NULL, 0, NULL}};
    static PyType_Slot slots[] = {
        {Py_tp_members, members},
        {Py_tp_getset, properties},
        {Py_tp_methods, methods},
        {Py_tp_dealloc, __extension__(void *) site_end},
        {0, NULL},
    };
    static PyType_Spec spec = {"door.Site", sizeof(site), 0, Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION,
                               slots};
    dla_door.site_type = PyType_FromSpec(&spec);
    dla_door.sites = dla_door.site_type ? PyDict_New() : NULL;
    return dla_door.sites ? 0 : -1;
}

uint64_t dla_environment(void)
{
    uint64_t hash = 1;
    for (char **entry = environ; entry && *entry; entry++) {
        if (**entry == 'D' ? strncmp(*entry, "DLALANG_", 8) : **entry != 'O' || !strstr(*entry, "_NUM_THREADS="))
            continue;
        for (const char *c = *entry; *c; c++)
            hash = hash * 1099511628211u + (unsigned char)*c;
    }
    return hash;
}

int dla_refresh_settings(void)
{
    if (dla_door.environment == dla_environment())
        return 0;
    PyObject *const result = PyObject_CallNoArgs(dla_door.configure);
    Py_XDECREF(result);
    return result ? 1 : -1;
}

/* The oldest goes first. One that is still in use comes back at the price of a plan. */
static int make_room(void)
{
    PyObject *oldest;
    Py_ssize_t place = 0;
    if (PyDict_Size(dla_door.sites) < MOST_SITES || !PyDict_Next(dla_door.sites, &place, &oldest, NULL))
        return 0;
    return PyDict_DelItem(dla_door.sites, oldest);
}

static PyObject *new_site(const dla_key *key, PyObject *name)
{
    site *const self = (site *)PyType_GenericAlloc((PyTypeObject *)dla_door.site_type, 0);
    if (!self)
        return NULL;
    self->key = Py_NewRef(name);
    self->machine = dla_door.machine;
    dla_plans(&key->problem, &self->machine, &self->plan, 1);
    self->least = INFINITY;
    self->due = dla_door.first_review - self->plan.cycles * CYCLE;
    if (make_room() < 0 || PyDict_SetItem(dla_door.sites, name, (PyObject *)self) < 0) {
        Py_DECREF((PyObject *)self);
        return NULL;
    }
    return (PyObject *)self;
}

PyObject *dla_site_for(const dla_key *key)
{
    PyObject *const name = PyBytes_FromStringAndSize((const char *)key, (Py_ssize_t)key_size(key));
    if (!name)
        return NULL;
    PyObject *found = Py_XNewRef(PyDict_GetItem(dla_door.sites, name));
    if (!found)
        found = dla_door.is_off ? Py_NewRef(Py_None) : new_site(key, name);
    Py_DECREF(name);
    return found;
}

int dla_run_site(PyObject *object, const dla_operands *operands)
{
    site *const self = (site *)object;
    if (self->seconds >= self->due) {
        self->due = INFINITY; /* No second thread reviews it meanwhile. */
        PyObject *const result = PyObject_CallFunctionObjArgs(dla_door.review, object, NULL);
        if (!result)
            return -1;
        Py_DECREF(result);
    }
    dla_key key;
    read_key(self, &key);
    const dla_plan plan = self->plan;
    const unsigned long long kernel = self->kernel;
    char *const *const start = operands->start;
    intptr_t slots[] = {0, 0, 0, 0, (intptr_t)start[0], (intptr_t)start[1], (intptr_t)start[2]};

    PyThreadState *const state = plan.cycles > BRIEF ? PyEval_SaveThread() : NULL;
    const uint64_t before = dla_nanoseconds();
    const int failed = kernel ? ((specialised *)(uintptr_t)kernel)(slots) != 0
                              : dla_contract(&key.problem, &self->machine, &plan, operands);
    const double seconds = 1e-9 * (double)(dla_nanoseconds() - before);
    if (state)
        PyEval_RestoreThread(state);
    if (failed) {
        PyErr_SetString(PyExc_MemoryError, "there is not enough memory for the workspace");
        return -1;
    }
    self->calls++;
    self->seconds += seconds;
    self->least = seconds < self->least ? seconds : self->least;
    return 0;
}
