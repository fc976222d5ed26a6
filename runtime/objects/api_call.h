/*
 * The first and last lines of every public function. Arguments are checked here, before anything
 * changes. Past that point the only failures are those that spoil the transaction, which inner
 * functions need not pass back: they return 0, carry on harmlessly, and leave() reports.
 */
#pragma once

#include "runtime/objects/kinds.h"
#include "runtime/objects/per_store.h"

/* The status of the failure just recorded. */
static inline eh_status failed(void)
{
    return error_certain(eh_last_status());
}

void refuse_txn(const struct txn *txn) __attribute__((cold));
void refuse_kind(struct txn *txn, eh_ref object, const char *wanted) __attribute__((cold));
eh_status refuse_null(const char *what) __attribute__((cold));

/* These give NULL, with the error recorded, if the transaction cannot do that. */
INLINE struct txn *enter(eh_txn *handle)
{
    struct txn *txn = txn_to_use(handle);
    if (likely(txn && !txn->failure))
        return txn;
    refuse_txn(txn);
    return NULL;
}

/* To make a mutable object, which is no change worth a commit until something links it. */
INLINE struct txn *enter_to_build(eh_txn *handle)
{
    struct txn *txn = txn_to_use(handle);
    if (likely(txn && !txn->failure && txn->writable))
        return txn;
    refuse_txn(txn);
    return NULL;
}

static inline void note_change(struct txn *txn)
{
    writing_of(txn)->changed = true;
}

INLINE eh_status leave(const struct txn *txn, eh_status status)
{
    return unlikely(txn->failure) ? error_certain(txn_repeat_failure(txn)) : status;
}

void spoil_if_strict(eh_txn *handle) __attribute__((cold));

/* The way out of every change that fails, with the error recorded. */
static inline eh_status failed_change(eh_txn *handle)
{
    spoil_if_strict(handle);
    return failed();
}

static inline eh_status leave_changed(struct txn *txn, eh_status status)
{
    if (unlikely(leave(txn, status) != EH_OK))
        return failed_change(txn_handle(txn));
    note_change(txn);
    return EH_OK;
}

INLINE eh_ref leave_with(const struct txn *txn, eh_ref result)
{
    return leave(txn, EH_OK) == EH_OK ? result : 0;
}

#define ANY_KIND (~KIND(ERROR))

/* The object's kind, if that is among `kinds`. Else EH_KIND_ERROR, with the error recorded. */
INLINE eh_kind expect(struct txn *txn, eh_ref object, unsigned kinds, const char *wanted)
{
    eh_kind kind = likely(object) ? kind_of(txn, object) : EH_KIND_ERROR;
    if (likely(kinds >> kind & 1))
        return kind;
    refuse_kind(txn, object, wanted);
    return EH_KIND_ERROR;
}

/* Whether an object is really there. Reading through a stale reference is harmless, but storing one
 * or writing through one is not, so those ask the allocator. */
bool is_object(struct txn *txn, eh_ref object);
bool accept_object(struct txn *txn, eh_ref object);
bool accept_all(struct txn *txn, const eh_ref *objects, size_t count);

static inline eh_kind expect_to_change(struct txn *txn, eh_ref object, unsigned kinds,
                                       const char *wanted)
{
    return accept_object(txn, object) ? expect(txn, object, kinds, wanted) : EH_KIND_ERROR;
}

static inline bool accept_bytes(const void *data, size_t size)
{
    if (likely((data || size == 0) && size <= HEAP_MAX))
        return true;
    refuse_null("the text or data");
    return false;
}

/* Takes the pointer that a result is to go through. */
static inline bool accept_place(bool given)
{
    if (unlikely(!given))
        refuse_null("the place for the result");
    return given;
}

bool accept_length(size_t length);

/* ---- Telling the caller how far long work has got ---- */

struct meter {
    const eh_progress *progress;
    const char *stage;
    uint64_t done, total;
};

static inline void meter_start(struct meter *meter, const char *stage, uint64_t total)
{
    *meter = (struct meter){meter->progress, stage, 0, total};
}

/* Counts one step. A wish to stop spoils the transaction, which ends every loop. */
static inline void meter_step(struct meter *meter, struct txn *txn)
{
    const eh_progress *progress = meter->progress;
    if (unlikely(meter->done++ % 65536 == 0) && progress && progress->report && !txn->failure &&
        !progress->report(progress->context, meter->stage, meter->done - 1, meter->total))
        txn_spoil(txn, fail(EH_INTERRUPTED, "stopped while %s", meter->stage));
}
