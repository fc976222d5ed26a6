#include "python/core/types/keys.h"

#include "python/core/conversion/decode.h"
#include "python/core/conversion/scalar.h"

static int same_key(PyObject *candidate, PyObject *key, Py_hash_t hash)
{
    Py_hash_t other = PyObject_Hash(candidate);
    if (other == -1)
        return -1;
    return other == hash ? PyObject_RichCompareBool(candidate, key, Py_EQ) : 0;
}

/* Looks through every key for one that Python finds equal to `key`. */
static int scan(Operation *operation, eh_ref table, PyObject *key, eh_ref *stored)
{
    Py_hash_t hash = PyObject_Hash(key);
    int status = hash == -1 ? -1 : operation_share(operation);
    for (uint64_t cursor = 0; status == 0;) {
        eh_ref ref = 0;
        int more = stepped(eh_next(operation->txn, table, &cursor, &ref, NULL));
        if (more <= 0)
            return more;
        PyObject *candidate = decode(operation, ref);
        status = candidate ? same_key(candidate, key, hash) : -1;
        Py_XDECREF(candidate);
        if (status > 0)
            *stored = ref;
    }
    return status;
}

/* As key_for, for a key that may have been filed by another version of its class. Returns 2 if it
 * was not. */
static int locate(Encoder *encoder, PyObject *key, Purpose purpose, eh_ref *ref)
{
    Operation *operation = encoder->operation;
    if (operation_share(operation) < 0)
        return -1;
    PyObject *answer = PyObject_CallMethod(package.filing, "locate", "OOOi", operation->subject,
                                           key, encoder->class_keys, purpose);
    unsigned long long offset, stamp;
    int status = answer == Py_True ? 2 : answer == Py_False ? 0 : -1;
    if (answer && status < 0 && PyArg_ParseTuple(answer, "KK", &offset, &stamp) &&
        (*ref = checked(eh_resolve(operation->txn, (eh_handle){offset, stamp}))))
        status = 1;
    Py_XDECREF(answer);
    return status;
}

int key_for(Encoder *encoder, eh_ref table, PyObject *key, Purpose purpose, eh_ref *ref)
{
    bool looking_up = purpose == KEY_FIND || purpose == KEY_REMOVE;
    if (!(*ref = encode_key(encoder, key, looking_up)))
        return -1;
    int status = encoder->by_class ? locate(encoder, key, purpose, ref) : 2;
    if (status < 2)
        return status;
    if (!encoder->loose)
        return !encoder->absent;
    status = encoder->absent ? 0 : found(eh_get(encoder->operation->txn, table, *ref) != 0);
    if (status == 0)
        status = scan(encoder->operation, table, key, ref);
    return status == 0 && !looking_up ? 1 : status;
}

int key_find(Operation *operation, eh_ref table, PyObject *key, Purpose purpose, eh_ref *ref)
{
    if (PyLong_CheckExact(key)) {
        int overflow;
        long long number = PyLong_AsLongLongAndOverflow(key, &overflow);
        if (!overflow)
            return (*ref = checked(eh_int(operation->txn, number))) ? 1 : -1;
    }
    Encoder encoder = {.operation = operation};
    int status = key_for(&encoder, table, key, purpose, ref);
    encoder_clear(&encoder);
    return status;
}

int key_look_up(Operation *operation, eh_ref table, PyObject *key, eh_ref *value)
{
    if (PyUnicode_CheckExact(key)) {
        Text text;
        if (text_open(key, &text) < 0)
            return -1;
        *value = eh_get_str_n(operation->txn, table, text.data, text.size);
        text_close(&text);
    } else {
        eh_ref ref;
        int status = key_find(operation, table, key, KEY_FIND, &ref);
        if (status <= 0)
            return status;
        *value = eh_get(operation->txn, table, ref);
    }
    return found(*value != 0);
}

/* ---- For the package's _filing.py ------------------------------------------------------------ */

static int is_misfiled(Encoder *encoder, eh_ref stored)
{
    eh_txn *txn = encoder->operation->txn;
    if (is_scalar_kind(eh_kind_of(txn, stored)))
        return 0;
    PyObject *key = decode(encoder->operation, stored);
    eh_ref ref = key ? encode_key(encoder, key, true) : 0;
    Py_XDECREF(key);
    bool equal = false;
    if (!ref || check(eh_equal(txn, ref, stored, &equal)) < 0)
        return -1;
    return !encoder->loose && (encoder->absent || !equal);
}

PyObject *keys_any_misfiled(View *self, PyObject *most)
{
    Operation operation;
    Py_ssize_t limit = PyLong_AsSsize_t(most), length = limit < 0 ? -1 : view_length(self);
    eh_ref table = length < 0 ? 0 : view_read(self, &operation), key;
    if (!table)
        return NULL;
    Encoder encoder = {.operation = &operation};
    uint64_t cursors[2] = {0};
    int status = operation_share(&operation);
    for (Py_ssize_t i = 0; status == 0 && i < Py_MIN(length, 2 * limit); i++) {
        status = stepped(
            (i % 2 ? eh_previous : eh_next)(operation.txn, table, &cursors[i % 2], &key, NULL));
        if (status > 0)
            status = is_misfiled(&encoder, key);
    }
    encoder_clear(&encoder);
    end_read(&operation);
    return status < 0 ? NULL : PyBool_FromLong(status);
}

PyObject *keys_with_handles(View *self, PyObject *Py_UNUSED(ignored))
{
    Operation operation;
    eh_handle handle;
    eh_ref table = view_read(self, &operation), key;
    if (!table)
        return NULL;
    PyObject *list = PyList_New(0);
    int status = list ? 1 : -1;
    for (uint64_t cursor = 0;
         status > 0 &&
         (status = stepped(eh_next(operation.txn, table, &cursor, &key, NULL))) > 0;) {
        PyObject *pair =
            check(eh_handle_of(operation.txn, key, &handle)) < 0
                ? NULL
                : Py_BuildValue("(NN)", decode(&operation, key), handle_to_python(handle));
        status = pair && PyList_Append(list, pair) == 0 ? 1 : -1;
        Py_XDECREF(pair);
    }
    end_read(&operation);
    if (status < 0)
        Py_CLEAR(list);
    return list;
}

PyObject *keys_order(View *self, PyObject *Py_UNUSED(ignored))
{
    Operation operation;
    eh_object_info info;
    eh_ref table = view_read(self, &operation);
    if (!table)
        return NULL;
    int status = check(eh_describe(operation.txn, table, &info));
    end_read(&operation);
    return status < 0 ? NULL : PyLong_FromUnsignedLongLong(info.key_order);
}

static int encode_again(Encoder *encoder, eh_ref table, Refs *keys, Refs *values)
{
    eh_ref key_ref, value_ref;
    int status;
    for (uint64_t cursor = 0; (status = stepped(eh_next(encoder->operation->txn, table, &cursor,
                                                        &key_ref, &value_ref))) > 0;) {
        PyObject *key = decode(encoder->operation, key_ref);
        status = refs_push(keys, key ? encode_key(encoder, key, false) : 0);
        Py_XDECREF(key);
        if (status < 0 || refs_push(values, value_ref) < 0)
            return -1;
    }
    return status;
}

PyObject *keys_refile(View *self, PyObject *Py_UNUSED(ignored))
{
    Operation operation;
    eh_ref table = view_write(self, &operation);
    if (!table)
        return NULL;
    eh_txn *txn = operation.txn;
    Encoder encoder = {.operation = &operation};
    Refs keys = {0}, values = {0};
    size_t distinct = 0;
    bool is_set = eh_kind_of(txn, table) == EH_KIND_SET;
    int status = encode_again(&encoder, table, &keys, &values);
    if (status == 0)
        status = check(eh_length(txn, eh_frozenset(txn, keys.items, keys.count), &distinct));
    bool possible = distinct == keys.count;
    if (status == 0 && possible)
        status = check(eh_clear(txn, table));
    for (size_t i = 0; status == 0 && possible && i < keys.count; i++)
        status = check(is_set ? eh_add(txn, table, keys.items[i])
                              : eh_put(txn, table, keys.items[i], values.items[i]));
    PyMem_Free(keys.items);
    PyMem_Free(values.items);
    encoder_clear(&encoder);
    return end_write(&operation, status) < 0 ? NULL : PyBool_FromLong(possible);
}
