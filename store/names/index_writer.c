#include "store/names/index_writer.h"

#include "store/os/disk.h"
#include "store/sharing/slots.h"

/* LMDB keeps the memory of all the pages that a transaction wrote, for as long as it is open. */
enum { NAMES_THAT_WEAR = 256 };

static const MDB_val origin_key = {6, "origin"};

/* ---- One transaction ---- */

static eh_status start_writing(struct index_writer *writer, uint64_t map_size, unsigned flags)
{
    TRY(lmdb_environment_use(writer->environment, writer->directory, writer->file, map_size));
    writer->started = writer->worn = true;
    int code = mdb_txn_begin(writer->environment->handle, NULL, 0, &writer->txn);
    TRY_LMDB(code == MDB_PANIC ? EIO : code);
    TRY_LMDB(mdb_dbi_open(writer->txn, "names", flags, &writer->names));
    return EH_OK;
}

void index_end(struct index_writer *writer)
{
    if (writer->txn)
        mdb_txn_abort(writer->txn);
    if (writer->started)
        lmdb_environment_rest(writer->environment, writer->file);
    if (writer->worn) {
        struct error cause = *error_last();
        lmdb_environment_open(writer->environment, writer->directory, writer->file);
        error_restore(&cause);
    }
    name_list_clear(&writer->changes);
    *writer = (struct index_writer){0};
}

static int put_origin(MDB_txn *txn, struct index_origin origin)
{
    MDB_dbi main;
    MDB_val key = origin_key, value = {sizeof origin, &origin};
    int code = mdb_dbi_open(txn, NULL, 0, &main);
    return code ? code : mdb_put(txn, main, &key, &value, 0);
}

/* A put comes only to pages that this transaction wrote, or that are on the name's old path. */
static eh_status put_name(struct index_writer *writer, MDB_val key, uint64_t value)
{
    TRY(index_guard_name(writer->guard, key));
    struct index_value sealed = index_value_for(writer->guard->image.identity, key, value);
    TRY_LMDB(mdb_put(writer->txn, writer->names, &key, &(MDB_val){sizeof sealed, &sealed}, 0));
    return EH_OK;
}

/* A name that came and went since the last checkpoint is not there, and costs only its path. */
static eh_status remove_name(struct index_writer *writer, MDB_val key)
{
    TRY(index_guard_name(writer->guard, key));
    int code = mdb_get(writer->txn, writer->names, &key, &(MDB_val){0});
    if (code)
        return code == MDB_NOTFOUND ? EH_OK : index_failed(code);
    if (!writer->guard->complete)
        TRY(index_guard_file(writer->guard, INDEX_LEAVES));
    TRY_LMDB(mdb_del(writer->txn, writer->names, &key, NULL));
    return EH_OK;
}

/* LMDB loses a page for the rest of its transaction whenever a tree gets shallower. So the tree
 * shrinks once and then grows once, as length_for assumes. */
static eh_status write_changes(struct index_writer *writer)
{
    const struct name_node *first = writer->changes.first[0];
    for (const struct name_node *node = first; node; node = node->next[0])
        if (!node->value)
            TRY(remove_name(writer, (MDB_val){node->size, (void *)name_text(node)}));
    for (const struct name_node *node = first; node; node = node->next[0])
        if (node->value)
            TRY(put_name(writer, (MDB_val){node->size, (void *)name_text(node)}, node->value));
    return EH_OK;
}

static eh_status write_pages(void *context)
{
    struct index_writer *writer = context;
    TRY(write_changes(writer));
    TRY_LMDB(put_origin(writer->txn, writer->origin));
    MDB_txn *txn = writer->txn;
    writer->txn = NULL;
    TRY_LMDB(disk_commit_index(txn));
    return EH_OK;
}

static eh_status finish_writing(struct index_writer *writer, struct index_origin origin)
{
    writer->origin = origin;
    TRY(lmdb_environment_write(writer->environment, write_pages, writer));
    writer->worn = writer->changes.count >= NAMES_THAT_WEAR;
    return disk_flush_data(writer->environment->pages_fd, "index", FLUSH_INDEX_META);
}

/* ---- Room ---- */

static struct attachment *attachment_of(const struct names *names)
{
    return names->index.peer->attachment;
}

/* A checkpoint copies the path to each changed name and may split it, which cannot come to more
 * than twice the tree; and new names fill their pages by a third at least. */
static uint64_t length_for(uint64_t used, uint64_t page, uint64_t names, uint64_t bytes)
{
    const uint64_t depth = 4, overhead = 28, spare_names = 4, bookkeeping_pages = 16;
    return used + 2 * smaller((names + spare_names) * depth * page, used) +
           round_up(3 * (bytes + names * overhead), page) + bookkeeping_pages * page;
}

static uint64_t length_after(struct index_meta meta, uint64_t names, uint64_t bytes)
{
    uint64_t page = meta.free.page_size;
    return length_for((meta.last_page + 1) * page, page, names, bytes);
}

static eh_status wanted_length(struct names *names, uint64_t *length)
{
    struct index_meta meta;
    TRY(index_newest_meta(&names->index, &meta));
    const struct history_view *past = &names->index.txn->committed;
    bool any = name_history_has_any(past);
    *length = length_after(meta, names->own.count + (any ? past->history->name_count : 0),
                           names->own.bytes + (any ? past->history->name_bytes : 0));
    return EH_OK;
}

eh_status index_reserve(struct names *names)
{
    uint64_t length;
    TRY(wanted_length(names, &length));
    struct control *control = attachment_of(names)->control;
    if (length <= control->index_length)
        return EH_OK;
    TRY(disk_reserve(&attachment_of(names)->index, control->index_length,
                     length - control->index_length));
    control->index_length = length;
    return EH_OK;
}

void index_trim(struct names *names)
{
    struct control *control = attachment_of(names)->control;
    uint64_t length;
    if (wanted_length(names, &length) != EH_OK || length >= control->index_length)
        return;
    control->index_length = length;
    disk_truncate(&attachment_of(names)->index, length);
}

/* ---- Creating, and checkpoints ---- */

/* The room comes first, since LMDB calls a write that a full disk cut short EIO. */
static eh_status write_first(struct index_writer *writer, uint64_t identity)
{
    TRY(start_writing(writer, MIB, MDB_CREATE));
    MDB_stat tree;
    TRY_LMDB(mdb_stat(writer->txn, writer->names, &tree));
    uint64_t page = tree.ms_psize;
    TRY(disk_reserve(writer->file, 0, length_for(FIRST_TREE_PAGE * page, page, 0, 0)));
    return finish_writing(writer, (struct index_origin){identity, 0});
}

eh_status index_create(const struct directory *directory, const struct file *file,
                       uint64_t identity)
{
    struct lmdb_environment environment = {0};
    struct index_writer writer = {
        .environment = &environment, .directory = directory, .file = file};
    eh_status status = write_first(&writer, identity);
    index_end(&writer);
    lmdb_environment_close(&environment);
    TRY(status);
    struct index_meta meta;
    TRY(index_read_meta(file, &meta));
    return disk_fill(file, 0, length_after(meta, 0, 0));
}

/* After a failure or a death, the disk and the file may differ in a meta page. The disk may then
 * describe pages that the next transaction is about to overwrite. */
static eh_status remove_doubt(struct names *names)
{
    const struct file *file = &attachment_of(names)->index;
    for (uint64_t page = 0; page < FIRST_TREE_PAGE; page++)
        disk_touch(file, page * names->index.page_size, WORD);
    TRY(disk_flush_whole(file_fd(file), file->name, FLUSH_INDEX_IN_DOUBT));
    attachment_of(names)->control->index_in_doubt = false;
    return EH_OK;
}

/* With the writer lock held, the transaction found newest stays so, and needs no pin. */
eh_status index_begin(struct names *names, struct index_writer *writer)
{
    struct attachment *attachment = attachment_of(names);
    struct control *control = attachment->control;
    uint64_t length;
    atomic_store(&control->index_unfinished, 0); /* a write that failed or died is over */
    TRY(index_renew(&names->index));
    TRY(wanted_length(names, &length));

    atomic_fetch_add(&control->index_epoch, 1);
    if (slots_pin_other_lookup(attachment, names->index.id))
        return EH_BUSY;
    *writer = (struct index_writer){&attachment->environment, &attachment->directory,
                                    &attachment->index, .guard = &names->index.guard};
    TRY(index_guard_file(writer->guard, INDEX_ALLOCATION));
    if (control->index_in_doubt)
        TRY(remove_doubt(names));
    return start_writing(writer, 2 * length, 0);
}

eh_status index_commit(struct attachment *attachment, struct index_writer *writer, uint64_t commit)
{
    struct control *control = attachment->control;
    uint64_t page = (writer->guard->image.meta.id + 1) % FIRST_TREE_PAGE;
    atomic_store(&control->index_unfinished,
                 unfinished_mark(atomic_load(&control->index_epoch), page));
    /* Pairs with the loads of a meta page: whoever sees any of the new one then finds the mark. */
    atomic_thread_fence(memory_order_release);
    control->index_in_doubt = true;
    TRY(finish_writing(writer, (struct index_origin){attachment->header.identity, commit}));
    control->index_in_doubt = false;
    /* Pairs with the load in finished_meta: whoever finds no mark sees all of the meta page. */
    atomic_store(&control->index_unfinished, 0);
    return EH_OK;
}
