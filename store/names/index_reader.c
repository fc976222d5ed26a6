#include "store/names/index_reader.h"

/* Grows by doubling. */
static eh_status map(struct file *file, uint64_t size)
{
    return file_map(file, UINT64_C(2) << floor_log2(larger(size, MIB / 2)));
}

/* Until the meta pages are known to be there, touching their mapping could raise SIGBUS. */
static eh_status find_page_size(struct index_reader *reader)
{
    struct file *file = &reader->peer->attachment->index;
    struct index_meta meta;
    TRY(index_read_meta(file, &meta));
    TRY(map(file, 0));
    reader->page_size = meta.free.page_size;
    return EH_OK;
}

static struct index_meta newest_meta(const struct index_reader *reader)
{
    return index_newer_meta(file_base(&reader->peer->attachment->index), reader->page_size);
}

static uint64_t epoch_in(const struct control *control)
{
    return control ? atomic_load(&control->index_epoch) : 0;
}

/* Good if the epoch is still the reader's afterwards. The load pairs with the stores in
 * index_commit. */
static struct index_meta finished_meta(const struct index_reader *reader,
                                       const struct control *control)
{
    uint64_t mark = control ? atomic_load(&control->index_unfinished) : 0;
    for (uint64_t page = 0; mark && page < FIRST_TREE_PAGE; page++)
        if (mark == unfinished_mark(reader->epoch, page))
            return index_meta_on(file_base(&reader->peer->attachment->index), reader->page_size,
                                 1 - page);
    return newest_meta(reader);
}

/* Pins the newest transaction that is finished, and gives its meta page. A guest's `lock` may come
 * into use meanwhile, or be given up with a mark that nobody will clear. */
static eh_status pin_newest(struct index_reader *reader, struct index_meta *meta)
{
    const struct control *control;
    struct index_meta again;
    do {
        control = peer_control(reader->peer);
        reader->epoch = epoch_in(control);
        *meta = finished_meta(reader, control);
        reader->id = meta->id;
        TRY(peer_pin_lookup(reader->peer, reader->id));
        again = finished_meta(reader, control);
    } while (memcmp(meta, &again, sizeof again) != 0 || epoch_in(control) != reader->epoch ||
             peer_control(reader->peer) != control);

    if (meta->id >= RANGE_SPAN || meta->free.page_size != reader->page_size)
        return index_page_damaged(reader->id % 2, "is no meta page");
    return EH_OK;
}

static eh_status renew(struct index_reader *reader)
{
    struct attachment *attachment = reader->peer->attachment;
    struct index_image image = {.identity = attachment->header.identity};
    reader->current = false;
    if (!reader->page_size)
        TRY(find_page_size(reader));
    TRY(pin_newest(reader, &image.meta));
    TRY(index_check_meta(&attachment->index, &image));
    TRY(map(&attachment->index, image.present * reader->page_size));
    image.base = file_base(&attachment->index);
    TRY(index_guard_begin(&reader->guard, &image));

    /* A checkpoint stops at the oldest snapshot, and flushes the log before it writes here. */
    if (reader->guard.origin.commit < reader->checkpoint->index_commit)
        return fail(EH_CORRUPT, "the file 'index' is older than the heap");
    if (reader->guard.origin.commit > reader->position->commit)
        return fail(EH_CORRUPT, "the file 'index' is newer than the heap and the log");
    reader->current = true;
    reader->serial = reader->checkpoint->serial;
    return EH_OK;
}

/* While the epoch stands still, at most the one write that was already under way can have come
 * after the transaction that we found newest, and that write spares it. */
static eh_status enter(struct index_reader *reader)
{
    if (likely(reader->current && reader->peer->slot &&
               reader->serial == reader->checkpoint->serial)) {
        TRY(peer_pin_lookup(reader->peer, reader->id));
        if (likely(atomic_load(&reader->peer->attachment->control->index_epoch) == reader->epoch))
            return EH_OK;
    }
    return renew(reader);
}

static eh_status leave(struct index_reader *reader, eh_status status)
{
    peer_unpin_lookup(reader->peer);
    if (likely(status == EH_OK || status == EH_END))
        return status;
    reader->current = false;
    return txn_spoil(reader->txn, status);
}

static eh_status get(struct index_reader *reader, MDB_val name, uint64_t *value)
{
    struct index_entry entry;
    TRY(enter(reader));
    TRY(index_guard_seek(&reader->guard, name, true, &entry));
    if (index_compare_keys(TREE_NAMES, entry.name, name) == 0)
        *value = entry.value;
    return EH_OK;
}

eh_status index_get(struct index_reader *reader, const char *text, size_t size, uint64_t *value)
{
    *value = 0;
    eh_status status = leave(reader, get(reader, (MDB_val){size, (void *)text}, value));
    return status == EH_END ? EH_OK : status;
}

static eh_status seek(struct index_reader *reader, eh_name *name, bool inclusive)
{
    struct index_entry entry;
    TRY(enter(reader));
    TRY(index_guard_seek(&reader->guard, (MDB_val){name->size, name->text}, inclusive, &entry));
    memcpy(name->text, entry.name.mv_data, entry.name.mv_size);
    name->text[entry.name.mv_size] = '\0';
    name->size = entry.name.mv_size;
    name->value = entry.value;
    return EH_OK;
}

eh_status index_seek(struct index_reader *reader, eh_name *name, bool inclusive)
{
    return leave(reader, seek(reader, name, inclusive));
}

eh_status index_verify(struct index_reader *reader)
{
    return leave(reader, enter(reader));
}

eh_status index_audit(struct index_reader *reader)
{
    eh_status status = enter(reader);
    if (status == EH_OK)
        status = index_guard_file(&reader->guard, INDEX_EVERYTHING);
    return leave(reader, status);
}

eh_status index_renew(struct index_reader *reader)
{
    return leave(reader, renew(reader));
}

eh_status index_newest_meta(struct index_reader *reader, struct index_meta *meta)
{
    if (!reader->current)
        TRY(index_verify(reader));
    *meta = newest_meta(reader);
    return EH_OK;
}
