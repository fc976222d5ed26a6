#include "runtime/classes/weakref.h"

#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"
#include "runtime/values/compare.h"

void weak_list_link(struct txn *txn, eh_ref instance, eh_ref weakref)
{
    word_write(txn, instance + WEAKREFLIST, weakref);
    word_write(txn, weakref + WEAKREF_REFERENT, instance);
}

static bool are_linked(struct txn *txn, eh_ref instance, eh_ref weakref)
{
    return is_anchor(txn, instance) && is_anchor(txn, weakref) &&
           kind_of(txn, instance) == EH_KIND_INSTANCE && kind_of(txn, weakref) == EH_KIND_WEAKREF &&
           word_read(txn, instance + WEAKREFLIST) == weakref &&
           word_read(txn, weakref + WEAKREF_REFERENT) == instance;
}

static const char broken[] = "an instance and its weak reference disagree";

static void unlink_pair(struct txn *txn, eh_ref instance, eh_ref weakref)
{
    if (!instance || !weakref)
        return;
    if (!are_linked(txn, instance, weakref)) {
        txn_damaged(txn, broken, instance);
        return;
    }
    word_write(txn, instance + WEAKREFLIST, 0);
    word_write(txn, weakref + WEAKREF_REFERENT, 0);
}

void weak_list_clear(struct txn *txn, eh_ref instance)
{
    unlink_pair(txn, instance, word_read(txn, instance + WEAKREFLIST));
}

const char *weak_list_verify(struct txn *txn, eh_ref instance)
{
    eh_ref weakref = word_read(txn, instance + WEAKREFLIST);
    return !weakref || are_linked(txn, instance, weakref) ? NULL : broken;
}

static void weakref_forget(struct txn *txn, eh_ref weakref)
{
    unlink_pair(txn, word_read(txn, weakref + WEAKREF_REFERENT), weakref);
}

static const char *weakref_verify(struct txn *txn, eh_ref weakref)
{
    eh_ref instance = word_read(txn, weakref + WEAKREF_REFERENT);
    return !instance || are_linked(txn, instance, weakref) ? NULL : broken;
}

static void weakref_explain(struct txn *txn, eh_ref weakref, eh_word *word)
{
    (void)txn;
    if (word->offset == weakref + WEAKREF_REFERENT) {
        word_name_reference(word, "referent", -1);
        word_mean(word, "%s", word->value ? "not counted" : "cleared");
    }
}

const struct kind_row weakref_row = {.name = "weakref",
                                     .basicsize = WEAKREF_REFERENT + WORD,
                                     .family = EH_KIND_WEAKREF,
                                     .hash = hash_identity,
                                     .forget = weakref_forget,
                                     .verify = weakref_verify,
                                     .explain = weakref_explain};

eh_ref eh_weakref(eh_txn *handle, eh_ref instance)
{
    struct txn *txn = enter(handle);
    if (!txn || !expect_to_change(txn, instance, KIND(INSTANCE) | KIND(NONE), "an instance"))
        return 0;
    eh_ref weakref = instance == EH_NONE ? 0 : word_read(txn, instance + WEAKREFLIST);
    if (weakref || !enter_to_build(handle))
        return leave_with(txn, weakref);
    weakref = object_new(txn, BUILTIN_TYPE(EH_KIND_WEAKREF), 0);
    if (weakref && instance != EH_NONE)
        weak_list_link(txn, instance, weakref);
    return leave_with(txn, weakref);
}

eh_ref eh_weakref_get(eh_txn *handle, eh_ref weakref)
{
    struct txn *txn = enter(handle);
    if (!txn || !expect(txn, weakref, KIND(WEAKREF), "a weak reference"))
        return 0;
    eh_ref instance = word_read(txn, weakref + WEAKREF_REFERENT);
    return leave_with(txn, instance ? instance : EH_NONE);
}
