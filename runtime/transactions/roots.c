/* Names, and the other roots. Each holds one count of its object. */
#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"

static bool accept_name(const char *name, size_t size)
{
    if (!name)
        refuse_null("the name");
    else if (size == 0 || size > EH_NAME_MAX)
        error_format(EH_RANGE, "a name has 1 to %d bytes, not %zu", EH_NAME_MAX, size);
    return name && size > 0 && size <= EH_NAME_MAX;
}

eh_ref eh_name_get_n(eh_txn *handle, const char *name, size_t size)
{
    struct txn *txn = enter(handle);
    eh_ref value;
    if (!txn || !accept_name(name, size) || name_get(txn, name, size, &value) != EH_OK)
        return 0;
    if (!value)
        error_quote(EH_NOT_FOUND, "no name ", name, size);
    return value;
}

static eh_status rebind(struct txn *txn, const char *name, size_t size, eh_ref value)
{
    eh_ref old;
    TRY(name_get(txn, name, size, &old));
    if (!old && !value)
        return leave_changed(txn, fail_quoting(EH_NOT_FOUND, "no name ", name, size));
    TRY(name_set(txn, name, size, value));
    incref(txn, value);
    decref(txn, old);
    counter_add(txn, COUNTER_NAMES, (value != 0) - (old != 0));
    return leave_changed(txn, EH_OK);
}

eh_status eh_name_put_n(eh_txn *handle, const char *name, size_t size, eh_ref value)
{
    struct txn *txn = enter_to_build(handle);
    if (!txn || !accept_object(txn, value) || !accept_name(name, size))
        return failed_change(handle);
    return rebind(txn, name, size, value);
}

eh_status eh_name_remove_n(eh_txn *handle, const char *name, size_t size)
{
    struct txn *txn = enter_to_build(handle);
    return txn && accept_name(name, size) ? rebind(txn, name, size, 0) : failed_change(handle);
}

eh_status eh_name_count(eh_txn *handle, size_t *count)
{
    struct txn *txn = enter(handle);
    if (!txn || !accept_place(count))
        return failed();
    *count = counter_get(txn, COUNTER_NAMES);
    if (*count > HEAP_MAX)
        txn_damaged(txn, "the count of names is absurd", COUNTERS_AT);
    return leave(txn, EH_OK);
}

eh_status eh_next_name_n(eh_txn *handle, const char *prefix, size_t size, eh_name *name)
{
    struct txn *txn = enter(handle);
    if (!txn || !accept_bytes(prefix, size))
        return failed();
    if (!name || name->size > EH_NAME_MAX)
        return fail(EH_INVALID, "the eh_name to be stepped is NULL, or was not zeroed");
    if (size > EH_NAME_MAX)
        return EH_END;
    if (!prefix)
        prefix = "";

    bool before = bytes_compare(name->text, name->size, prefix, size) < 0;
    eh_name next;
    next.size = before ? size : name->size;
    memcpy(next.text, before ? prefix : name->text, next.size);
    TRY(name_seek(txn, &next, before));
    if (next.size < size || memcmp(next.text, prefix, size) != 0)
        return EH_END;
    memcpy(name, &next, offsetof(eh_name, text) + next.size + 1);
    return EH_OK;
}

eh_ref eh_root_get(eh_txn *handle, eh_root root)
{
    struct txn *txn = enter(handle);
    if (!txn)
        return 0;
    if ((unsigned)root >= ROOTS) {
        error_format(EH_INVALID, "there is no root %d", (int)root);
        return 0;
    }
    eh_ref container = word_read(txn, ROOT(root));
    return container ? container : EH_NONE;
}
