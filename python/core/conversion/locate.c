#include "python/core/conversion/locate.h"

#include "python/core/conversion/encode_stack.h"

enum { PATH_STEPS_MAX = 40 };

static PyObject *describe_step(const Frame *frame)
{
    if (frame->shape == SHAPE_INSTANCE && frame->key)
        return PyUnicode_FromFormat(".%S", frame->key);
    if (frame->shape == SHAPE_DICT && frame->key)
        return frame->value ? PyUnicode_FromString("<key>")
                            : PyUnicode_FromFormat("[%.80R]", frame->key);
    if ((frame->shape == SHAPE_LIST || frame->shape == SHAPE_TUPLE) && frame->position > 0)
        return PyUnicode_FromFormat("[%zd]", frame->position - 1);
    if (frame->shape == SHAPE_SET || frame->shape == SHAPE_FROZENSET)
        return PyUnicode_FromString("<member>");
    return PyUnicode_FromString("");
}

static PyObject *describe_path(const Encoder *encoder, const char *step_format, PyObject *step)
{
    PyObject *path = PyUnicode_FromFormat(step_format ? step_format : "", step);
    for (size_t i = 0; path && i < encoder->depth; i++) {
        if (i == PATH_STEPS_MAX / 2 && encoder->depth > PATH_STEPS_MAX) {
            PyUnicode_AppendAndDel(&path, PyUnicode_FromString("..."));
            i = encoder->depth - PATH_STEPS_MAX / 2;
        }
        if (path)
            PyUnicode_AppendAndDel(&path, describe_step(&encoder->frames[i]));
    }
    return path;
}

void locate_error(const Encoder *encoder, const char *step_format, PyObject *step)
{
    PyObject *type, *error, *traceback;
    PyErr_Fetch(&type, &error, &traceback);
    PyErr_NormalizeException(&type, &error, &traceback);
    PyObject *path = describe_path(encoder, step_format, step), *result = NULL;
    if (path && PyUnicode_GET_LENGTH(path) > 0) {
        if (type == PyExc_TypeError) {
            result = Py_BuildValue("(N)", PyUnicode_FromFormat("at %U: %S", path, error));
            if (result)
                PyObject_SetAttrString(error, "args", result);
        } else {
            result = PyObject_CallMethod(error, "add_note", "N",
                                         PyUnicode_FromFormat("while storing %U", path));
        }
    }
    Py_XDECREF(result);
    Py_XDECREF(path);
    PyErr_Restore(type, error, traceback);
}
