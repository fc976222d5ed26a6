#include "python/core/conversion/memo.h"

static MemoEntry *probe(const Memo *memo, PyObject *object, bool as_key)
{
    size_t index = (size_t)((uintptr_t)object * UINT64_C(0x9E3779B97F4A7C15) >> 24);
    for (;; index++) {
        MemoEntry *entry = &memo->entries[index & (memo->capacity - 1)];
        if (!entry->object || (entry->object == object && entry->as_key == as_key))
            return entry;
    }
}

static int grow(Memo *memo)
{
    Memo grown = {.count = memo->count, .capacity = memo->capacity ? memo->capacity * 2 : 16};
    grown.entries = PyMem_Calloc(grown.capacity, sizeof(MemoEntry));
    if (!grown.entries) {
        PyErr_NoMemory();
        return -1;
    }
    for (size_t i = 0; i < memo->capacity; i++)
        if (memo->entries[i].object)
            *probe(&grown, memo->entries[i].object, memo->entries[i].as_key) = memo->entries[i];
    PyMem_Free(memo->entries);
    *memo = grown;
    return 0;
}

MemoEntry *memo_enter(Memo *memo, PyObject *object, bool as_key, bool *added)
{
    if (memo->count * 3 >= memo->capacity * 2 && grow(memo) < 0)
        return NULL;
    MemoEntry *entry = probe(memo, object, as_key);
    *added = !entry->object;
    if (*added) {
        *entry = (MemoEntry){.object = Py_NewRef(object), .as_key = as_key};
        memo->count++;
    }
    return entry;
}

void memo_clear(Memo *memo)
{
    for (size_t i = 0; i < memo->capacity; i++)
        Py_XDECREF(memo->entries[i].object);
    PyMem_Free(memo->entries);
    *memo = (Memo){0};
}
