#include "runtime/objects/api_call.h"

#include <inttypes.h>

void refuse_txn(const struct txn *txn)
{
    if (!txn)
        error_format(EH_CLOSED, "the transaction has ended");
    else if (txn->failure)
        txn_repeat_failure(txn);
    else
        error_format(EH_READ_ONLY, "a read transaction cannot change the store");
}

void spoil_if_strict(eh_txn *handle)
{
    struct txn *txn = txn_to_use(handle);
    if (!txn || txn->failure || !(runtime_of(txn)->flags & EH_STRICT))
        return;
    struct error cause = *error_last();
    txn_spoil(txn, fail(cause.status, "an earlier change failed: %s", cause.message));
    error_restore(&cause);
}

eh_status refuse_null(const char *what)
{
    return fail(EH_INVALID, "%s is NULL", what);
}

/* The reference 0 is the result of a call that failed, whose error is the one to keep. */
static void refuse_zero(void)
{
    if (eh_last_status() == EH_OK)
        error_format(EH_INVALID, "0 is not a reference to an object");
}

void refuse_kind(struct txn *txn, eh_ref object, const char *wanted)
{
    if (!object) {
        refuse_zero();
        return;
    }
    struct text name = text_of(txn, word_read(txn, type_of(txn, object) + TYPE_NAME));
    if (txn->failure)
        txn_repeat_failure(txn);
    else
        error_format(EH_TYPE, "expected %s, not %.*s", wanted, (int)smaller(name.size, 100),
                     name.bytes);
}

static bool in_series(eh_ref ref, eh_ref first, eh_ref end, uint64_t step)
{
    return ref >= first && ref < end && (ref - first) % step == 0;
}

static bool is_singleton(eh_ref ref)
{
    return in_series(ref, SMALL_INT(SMALL_INT_MIN), SMALL_INT(SMALL_INT_MAX + 1), SMALL_INT_SIZE) ||
           in_series(ref, EH_NONE, EH_ELLIPSIS + 1, EH_FALSE - EH_NONE) ||
           in_series(ref, CHARACTER(0), CHARACTER(256), CHARACTER_SIZE) || ref == EMPTY_TUPLE ||
           ref == EMPTY_FROZENSET || ref == EMPTY_BYTES || ref == EMPTY_STR ||
           in_series(ref, BUILTIN_TYPE(EH_KIND_NONE), BUILTIN_TYPE(EH_KIND_INSTANCE),
                     BUILTIN_TYPE_SIZE) ||
           in_series(ref, BUILTIN_NAME(EH_KIND_NONE), BUILTIN_NAME(EH_KIND_INSTANCE),
                     BUILTIN_NAME_SIZE);
}

bool is_object(struct txn *txn, eh_ref object)
{
    if (is_immediate(object))
        return immediate_value(object) < SMALL_INT_MIN || immediate_value(object) > SMALL_INT_MAX;
    if (object < CHUNK)
        return is_singleton(object);
    return is_anchor(txn, object);
}

bool accept_object(struct txn *txn, eh_ref object)
{
    if (likely(is_object(txn, object)) || scratch_bytes(&txn->scratch, object, OB_BODY))
        return true;
    if (txn->failure)
        txn_repeat_failure(txn);
    else if (!object)
        refuse_zero();
    else
        error_format(EH_INVALID,
                     "no object is at offset %" PRIu64 ": a reference is good only until its "
                     "transaction ends or is rolled back",
                     object);
    return false;
}

bool accept_length(size_t length)
{
    if (likely(length <= EH_LENGTH_MAX))
        return true;
    error_format(EH_RANGE, "a container holds at most %zu items", EH_LENGTH_MAX);
    return false;
}

bool accept_all(struct txn *txn, const eh_ref *objects, size_t count)
{
    if (count && !objects) {
        refuse_null("the array of items");
        return false;
    }
    for (size_t i = 0; i < count; i++)
        if (!accept_object(txn, objects[i]))
            return false;
    return true;
}
