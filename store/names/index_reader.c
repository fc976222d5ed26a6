#include "store/names/index_reader.h"

#include "store/heap/txn.h"
#include "store/log/guest.h"

/* Grows by doubling. */
static eh_status map(struct file *file, uint64_t size)
{
    return file_map(file, UINT64_C(2) << floor_log2(larger(size, MIB / 2)));
}

/* Until the meta pages are known to be there, touching their mapping could raise SIGBUS. */
static eh_status find_page_size(struct txn *txn)
{
    struct file *file = &txn->attachment->index;
    struct index_meta meta;
    TRY(index_read_meta(file, &meta));
    TRY(map(file, 0));
    txn->index.page_size = meta.free.page_size;
    return EH_OK;
}

static struct index_meta newest_meta(const struct txn *txn)
{
    return index_newer_meta(file_base(&txn->attachment->index), txn->index.page_size);
}

/* Sequentially consistent: pairs with the rise of the epoch and the scan in index_begin. */
static eh_status pin(struct txn *txn)
{
    if (txn->guest)
        return guest_pin_lookup(txn, txn->index.id);
    atomic_store(&txn->slot->index_pin, txn->index.id + 1);
    return EH_OK;
}

static void unpin(struct txn *txn)
{
    if (txn->guest)
        guest_unpin_lookup(txn);
    else
        atomic_store_explicit(&txn->slot->index_pin, 0, memory_order_release);
}

/* Pins the newest transaction, and gives its meta page. That reads the same before and after, so it
 * was not being written. */
static eh_status pin_newest(struct txn *txn, struct index_meta *meta)
{
    struct index_reader *reader = &txn->index;
    struct index_meta again = newest_meta(txn);
    do {
        *meta = again;
        reader->epoch = txn->guest ? 0 : atomic_load(&txn->attachment->control->index_epoch);
        reader->id = meta->id;
        TRY(pin(txn));
        again = newest_meta(txn);
    } while (memcmp(meta, &again, sizeof again) != 0);

    if (meta->id >= LEASE_SPAN || meta->free.page_size != reader->page_size)
        return index_page_damaged(reader->id % 2, "is no meta page");
    return EH_OK;
}

static eh_status renew(struct txn *txn)
{
    struct index_reader *reader = &txn->index;
    struct attachment *attachment = txn->attachment;
    struct index_image image = {.identity = attachment->header.identity};
    reader->current = false;
    if (!reader->page_size)
        TRY(find_page_size(txn));
    TRY(pin_newest(txn, &image.meta));
    TRY(index_check_meta(&attachment->index, &image));
    TRY(map(&attachment->index, image.present * reader->page_size));
    image.base = file_base(&attachment->index);
    TRY(index_guard_begin(&reader->guard, &image));

    /* A checkpoint stops at the oldest snapshot, and flushes the log before it writes here. */
    if (reader->guard.origin.commit < txn->checkpoint.index_commit)
        return fail(EH_CORRUPT, "the file 'index' is older than the heap");
    if (reader->guard.origin.commit > txn->position.commit)
        return fail(EH_CORRUPT, "the file 'index' is newer than the heap and the log");
    reader->current = true;
    reader->serial = txn->checkpoint.serial;
    return EH_OK;
}

/* While the epoch stands still, at most the one write that was already under way can have come
 * after the transaction that we found newest, and that write spares it. */
static eh_status enter(struct txn *txn)
{
    struct index_reader *reader = &txn->index;
    if (likely(reader->current && !txn->guest && reader->serial == txn->checkpoint.serial)) {
        TRY(pin(txn));
        if (likely(atomic_load(&txn->attachment->control->index_epoch) == reader->epoch))
            return EH_OK;
    }
    return renew(txn);
}

static eh_status leave(struct txn *txn, eh_status status)
{
    unpin(txn);
    if (likely(status == EH_OK || status == EH_END))
        return status;
    txn->index.current = false;
    return txn_spoil(txn, status);
}

static eh_status get(struct txn *txn, MDB_val name, uint64_t *value)
{
    struct index_entry entry;
    TRY(enter(txn));
    TRY(index_guard_seek(&txn->index.guard, name, true, &entry));
    if (index_compare_keys(TREE_NAMES, entry.name, name) == 0)
        *value = entry.value;
    return EH_OK;
}

eh_status index_get(struct txn *txn, const char *text, size_t size, uint64_t *value)
{
    *value = 0;
    eh_status status = leave(txn, get(txn, (MDB_val){size, (void *)text}, value));
    return status == EH_END ? EH_OK : status;
}

static eh_status seek(struct txn *txn, eh_name *name, bool inclusive)
{
    struct index_entry entry;
    TRY(enter(txn));
    TRY(index_guard_seek(&txn->index.guard, (MDB_val){name->size, name->text}, inclusive, &entry));
    memcpy(name->text, entry.name.mv_data, entry.name.mv_size);
    name->text[entry.name.mv_size] = '\0';
    name->size = entry.name.mv_size;
    name->value = entry.value;
    return EH_OK;
}

eh_status index_seek(struct txn *txn, eh_name *name, bool inclusive)
{
    return leave(txn, seek(txn, name, inclusive));
}

eh_status index_verify(struct txn *txn)
{
    return leave(txn, enter(txn));
}

eh_status index_audit(struct txn *txn)
{
    eh_status status = enter(txn);
    if (status == EH_OK)
        status = index_guard_file(&txn->index.guard, INDEX_EVERYTHING);
    return leave(txn, status);
}

eh_status index_renew(struct txn *txn)
{
    return leave(txn, renew(txn));
}

eh_status index_newest_meta(struct txn *txn, struct index_meta *meta)
{
    if (!txn->index.current)
        TRY(index_verify(txn));
    *meta = newest_meta(txn);
    return EH_OK;
}
