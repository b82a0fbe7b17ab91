/* Inline versions of the calls that the compiled tick makes most often. Each handles the usual
 * case, and leaves every other to the function that it stands in for. */

static inline double fast_as_double(PyObject *number) {
    return likely(PyFloat_CheckExact(number)) ? PyFloat_AS_DOUBLE(number) : PyFloat_AsDouble(number);
}

static inline int fast_type_check(PyObject *object, PyTypeObject *wanted) {
    for (PyTypeObject *type = Py_TYPE(object); type != NULL; type = type->tp_base) {
        if (type == wanted) return 1;
    }
    return PyType_IsSubtype(Py_TYPE(object), wanted);
}

/* The item at an index from 0, as a borrowed reference, or else NULL. */
static inline PyObject *item_in_range(PyObject *list, CPyTagged index) {
#ifndef Py_GIL_DISABLED
    if (likely(CPyTagged_CheckShort(index) && (index >> 1) < (size_t)PyList_GET_SIZE(list))) {
        return PyList_GET_ITEM(list, index >> 1);
    }
#endif
    return NULL;
}

static inline PyObject *fast_get_item(PyObject *list, CPyTagged index) {
    PyObject *item = item_in_range(list, index);
    return likely(item != NULL) ? Py_NewRef(item) : CPyList_GetItem(list, index);
}

/* A float that only the list holds is overwritten, which saves freeing it and making another. */
static inline bool fast_set_float(PyObject *list, CPyTagged index, double value) {
    PyObject *item = item_in_range(list, index);
    if (likely(item != NULL && Py_REFCNT(item) == 1 && PyFloat_CheckExact(item))) {
        ((PyFloatObject *)item)->ob_fval = value;
        return true;
    }
    item = PyFloat_FromDouble(value);
    return item != NULL && CPyList_SetItem(list, index, item);
}

/* Stands in for append_row of engine/engine.py, where the row holds only floats. */
static inline char fast_append_row(PyObject *rows, PyObject *row, PyObject *pack) {
    Py_ssize_t count = PyList_GET_SIZE(row), used = PyByteArray_GET_SIZE(rows);
    bool usual = PY_LITTLE_ENDIAN;
    for (Py_ssize_t at = 0; at < count; at++) {
        usual &= PyFloat_CheckExact(PyList_GET_ITEM(row, at));
    }
    if (unlikely(!usual)) return CPyDef_engine___append_row(rows, row, pack);
    /* mypyc's code for an exception from a function that returns None is 2. */
    if (PyByteArray_Resize(rows, used + count * sizeof(double)) < 0) return 2;
    char *end = PyByteArray_AS_STRING(rows) + used;
    for (Py_ssize_t at = 0; at < count; at++, end += sizeof(double)) {
        memcpy(end, &((PyFloatObject *)PyList_GET_ITEM(row, at))->ob_fval, sizeof(double));
    }
    return 1;
}

#undef PyObject_TypeCheck
#define PyObject_TypeCheck(object, type) fast_type_check((PyObject *)(object), type)
#define PyFloat_AsDouble fast_as_double
#define CPyList_GetItem fast_get_item
