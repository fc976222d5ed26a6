#include "index.h"

#include "disk.h"
#include "guest.h"
#include "slots.h"
#include "txn.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

static const MDB_val origin_key = {6, "origin"};

static eh_status failed(int code)
{
    if (code > 0)
        return fail_system(code, "cannot use the file 'index'");
    return fail(EH_CORRUPT, "the file 'index' is damaged: %s", mdb_strerror(code));
}

#define TRY_LMDB(call)                                                                             \
    do {                                                                                           \
        int lmdb_code = (call);                                                                    \
        if (lmdb_code)                                                                             \
            return failed(lmdb_code);                                                              \
    } while (0)

static uint64_t page_size(MDB_env *environment)
{
    MDB_stat status;
    mdb_env_stat(environment, &status);
    return status.ms_psize;
}

static MDB_envinfo information(MDB_env *environment)
{
    MDB_envinfo result;
    mdb_env_info(environment, &result);
    return result;
}

static uint64_t used_bytes(MDB_env *environment)
{
    return (information(environment).me_last_pgno + 1) * page_size(environment);
}

static int open_at(const char *path, unsigned flags, uint64_t map_size, MDB_env **environment)
{
    int code = mdb_env_create(environment);
    if (code)
        return code;
    mdb_env_set_maxdbs(*environment, 1);
    mdb_env_set_mapsize(*environment, round_up(map_size, MIB));
    code = mdb_env_open(*environment, path, flags | MDB_NOSUBDIR | MDB_NOLOCK | MDB_NOTLS, 0666);
    if (code) {
        mdb_env_close(*environment);
        *environment = NULL;
        return code;
    }
    int fd;
    mdb_env_get_fd(*environment, &fd);
    fcntl(fd, F_SETFD, FD_CLOEXEC);
    return 0;
}

/* LMDB opens by path. The one in /proc leads to our very file, whatever became of its name. */
static eh_status open_environment(const struct directory *directory, const struct file *file,
                                  unsigned flags, uint64_t map_size, MDB_env **environment)
{
    char path[PATH_MAX + 16];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file->fd);
    if (access(path, F_OK) != 0)
        snprintf(path, sizeof path, "%s/%s", directory->path, file->name);
    TRY_LMDB(open_at(path, flags, map_size, environment));
    return EH_OK;
}

static int put_origin(MDB_txn *txn, struct index_origin origin)
{
    MDB_dbi main;
    MDB_val key = origin_key, value = {sizeof origin, &origin};
    int code = mdb_dbi_open(txn, NULL, 0, &main);
    return code ? code : mdb_put(txn, main, &key, &value, 0);
}

static eh_status start_writing(struct index_writer *writer, unsigned flags)
{
    TRY_LMDB(mdb_txn_begin(writer->environment, NULL, 0, &writer->txn));
    TRY_LMDB(mdb_dbi_open(writer->txn, "names", flags, &writer->names));
    return EH_OK;
}

static eh_status finish_writing(struct index_writer *writer, struct index_origin origin)
{
    TRY_LMDB(put_origin(writer->txn, origin));
    MDB_txn *txn = writer->txn;
    writer->txn = NULL;
    TRY_LMDB(disk_commit_index(txn));
    return EH_OK;
}

/* A checkpoint copies the path to each changed name and may split it, which cannot come to more
 * than twice the tree; and new names fill their pages by a third at least. */
static uint64_t length_for(uint64_t used, uint64_t page, uint64_t names, uint64_t bytes)
{
    const uint64_t depth = 4, overhead = 28, spare_names = 4, bookkeeping_pages = 16;
    return used + 2 * smaller((names + spare_names) * depth * page, used) +
           round_up(3 * (bytes + names * overhead), page) + bookkeeping_pages * page;
}

eh_status index_create(const struct directory *directory, const struct file *file,
                       uint64_t identity)
{
    struct index_writer writer = {0};
    TRY(open_environment(directory, file, 0, MIB, &writer.environment));
    eh_status status = start_writing(&writer, MDB_CREATE);
    if (status == EH_OK)
        status = finish_writing(&writer, (struct index_origin){identity, 0});
    if (status == EH_OK)
        status = disk_fill(
            file, length_for(used_bytes(writer.environment), page_size(writer.environment), 0, 0));
    index_end(&writer);
    return status;
}

static void end_reading(struct index_reader *reader)
{
    if (reader->cursor)
        mdb_cursor_close(reader->cursor);
    if (reader->txn)
        mdb_txn_abort(reader->txn);
    reader->cursor = NULL;
    reader->txn = NULL;
}

void index_close(struct index_reader *reader)
{
    end_reading(reader);
    if (reader->environment)
        mdb_env_close(reader->environment);
    reader->environment = NULL;
    index_guard_end(&reader->guard);
}

/* The guard's own mapping, which the contexts share, grows by doubling. */
static eh_status open_for_reading(struct txn *txn)
{
    struct attachment *attachment = txn->attachment;
    struct index_image image;
    uint64_t length;
    TRY(index_read_meta(&attachment->index, &image.meta));
    TRY(index_check_meta(&attachment->index, &image));
    TRY(file_length(&attachment->index, &length));
    uint64_t map_size = UINT64_C(2) << floor_log2(larger(length, MIB / 2));
    TRY(file_map(&attachment->index, map_size));
    txn->index.page_size = image.meta.free.page_size;
    return open_environment(&attachment->directory, &attachment->index, MDB_RDONLY, map_size,
                            &txn->index.environment);
}

/* So far LMDB reads the meta pages and no more. */
static eh_status begin_reading(struct txn *txn)
{
    struct index_reader *reader = &txn->index;
    end_reading(reader);
    for (;;) {
        if (!reader->environment)
            TRY(open_for_reading(txn));
        int code = mdb_txn_begin(reader->environment, NULL, MDB_RDONLY, &reader->txn);
        if (code != MDB_MAP_RESIZED)
            return code ? failed(code) : EH_OK;
        index_close(reader);
    }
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

/* Pins the newest transaction, and gives the meta page that LMDB began it from. That page reads
 * the same before and after, so it was not being written. */
static eh_status pin_newest(struct txn *txn, struct index_meta *meta)
{
    struct index_reader *reader = &txn->index;
    const struct file *file = &txn->attachment->index;
    struct index_meta again;
    TRY(begin_reading(txn));
    do {
        reader->epoch = txn->guest ? 0 : atomic_load(&txn->attachment->control->index_epoch);
        reader->id = mdb_txn_id(reader->txn);
        TRY(pin(txn));
        *meta = index_meta_of(file_base(file), reader->page_size, reader->id);
        TRY(begin_reading(txn));
        again = index_meta_of(file_base(file), reader->page_size, reader->id);
    } while (mdb_txn_id(reader->txn) != reader->id || memcmp(meta, &again, sizeof again) != 0);

    if (meta->id != reader->id || meta->free.page_size != reader->page_size)
        return index_page_damaged(reader->id % 2, "is no meta page");
    return EH_OK;
}

static eh_status renew(struct txn *txn)
{
    struct index_reader *reader = &txn->index;
    struct attachment *attachment = txn->attachment;
    struct index_image image = {.identity = attachment->header.identity};
    TRY(pin_newest(txn, &image.meta));
    TRY(index_check_meta(&attachment->index, &image));
    TRY(file_map(&attachment->index, image.present * reader->page_size));
    image.base = file_base(&attachment->index);
    TRY(index_guard_begin(&reader->guard, &image));

    /* A checkpoint stops at the oldest snapshot, and flushes the log before it writes here. */
    if (reader->guard.origin.commit < txn->checkpoint.index_commit)
        return fail(EH_CORRUPT, "the file 'index' is older than the heap");
    if (reader->guard.origin.commit > txn->position.commit)
        return fail(EH_CORRUPT, "the file 'index' is newer than the heap and the log");
    TRY_LMDB(mdb_dbi_open(reader->txn, "names", 0, &reader->names));
    TRY_LMDB(mdb_cursor_open(reader->txn, reader->names, &reader->cursor));
    reader->serial = txn->checkpoint.serial;
    return EH_OK;
}

/* While the epoch stands still, at most the one write that was already under way can have come
 * after the transaction that we found newest, and that write spares it. */
static eh_status enter(struct txn *txn)
{
    struct index_reader *reader = &txn->index;
    if (likely(reader->cursor && !txn->guest && reader->serial == txn->checkpoint.serial)) {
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
    end_reading(&txn->index);
    return txn_spoil(txn, status);
}

static eh_status get(struct txn *txn, MDB_val key, uint64_t *value)
{
    *value = 0;
    TRY(enter(txn));
    TRY(index_guard_name(&txn->index.guard, key));
    MDB_val stored;
    int code = mdb_get(txn->index.txn, txn->index.names, &key, &stored);
    if (code)
        return code == MDB_NOTFOUND ? EH_OK : failed(code);
    *value = unaligned_word(stored.mv_data);
    return EH_OK;
}

eh_status index_get(struct txn *txn, const char *text, size_t size, uint64_t *value)
{
    return leave(txn, get(txn, (MDB_val){size, (void *)text}, value));
}

static int order_of(const MDB_val *key, const eh_name *name)
{
    return name_compare(key->mv_data, key->mv_size, name->text, name->size);
}

static eh_status seek(struct txn *txn, eh_name *name, bool inclusive)
{
    TRY(enter(txn));
    MDB_cursor *cursor = txn->index.cursor;
    MDB_val key = {name->size, name->text}, stored;
    TRY(index_guard_name(&txn->index.guard, key));
    int code = mdb_cursor_get(cursor, &key, &stored, name->size ? MDB_SET_RANGE : MDB_FIRST);
    if (code == 0 && !inclusive && order_of(&key, name) == 0)
        code = mdb_cursor_get(cursor, &key, &stored, MDB_NEXT);
    if (code)
        return code == MDB_NOTFOUND ? EH_END : failed(code);
    if (key.mv_size == 0 || key.mv_size > EH_NAME_MAX || order_of(&key, name) < !inclusive)
        return fail(EH_CORRUPT, "the file 'index' is damaged: its names are out of order");

    memmove(name->text, key.mv_data, key.mv_size);
    name->text[key.mv_size] = '\0';
    name->size = key.mv_size;
    name->value = unaligned_word(stored.mv_data);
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

static eh_status wanted_length(struct txn *txn, uint64_t *length)
{
    if (!txn->index.cursor)
        TRY(index_verify(txn));
    MDB_env *environment = txn->index.environment;
    *length = length_for(used_bytes(environment), page_size(environment), txn->names.count,
                         txn->names.bytes);
    return EH_OK;
}

static eh_status grow(struct txn *txn, uint64_t length)
{
    struct control *control = txn->attachment->control;
    if (length <= control->index_length)
        return EH_OK;
    TRY(disk_reserve(&txn->attachment->index, control->index_length,
                     length - control->index_length));
    control->index_length = length;
    return EH_OK;
}

eh_status index_reserve(struct txn *txn)
{
    uint64_t length;
    TRY(wanted_length(txn, &length));
    return grow(txn, length);
}

void index_trim(struct txn *txn)
{
    struct control *control = txn->attachment->control;
    uint64_t length;
    if (wanted_length(txn, &length) != EH_OK || length >= control->index_length)
        return;
    control->index_length = length;
    disk_truncate(&txn->attachment->index, length);
}

/* When the writing of a meta page fails, LMDB puts the old one back but does not flush it. The disk
 * may then describe pages that the next transaction is about to overwrite. */
static eh_status remove_doubt(struct txn *txn)
{
    const struct file *file = &txn->attachment->index;
    for (uint64_t page = 0; page < FIRST_TREE_PAGE; page++)
        disk_touch(file, page * txn->index.page_size, WORD);
    TRY(disk_flush_whole(file->fd, file->name, FLUSH_INDEX_IN_DOUBT));
    txn->attachment->control->index_in_doubt = false;
    return EH_OK;
}

/* With the writer lock held, the transaction found newest stays so, and needs no pin. */
eh_status index_begin(struct txn *txn, struct index_writer *writer)
{
    struct attachment *attachment = txn->attachment;
    uint64_t length;
    TRY(leave(txn, renew(txn)));
    TRY(wanted_length(txn, &length));

    atomic_fetch_add(&attachment->control->index_epoch, 1);
    if (slots_oldest_lookup(attachment, txn->index.id) < txn->index.id)
        return EH_BUSY;
    writer->guard = &txn->index.guard;
    TRY(index_guard_file(writer->guard, INDEX_ALLOCATION));
    if (attachment->control->index_in_doubt)
        TRY(remove_doubt(txn));
    TRY(open_environment(&attachment->directory, &attachment->index, 0, 2 * length,
                         &writer->environment));
    return start_writing(writer, 0);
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
        return code == MDB_NOTFOUND ? EH_OK : failed(code);
    if (!writer->guard->complete)
        TRY(index_guard_file(writer->guard, INDEX_LEAVES));
    TRY_LMDB(mdb_del(writer->txn, writer->names, &key, NULL));
    return EH_OK;
}

eh_status index_apply(struct index_writer *writer, struct record record)
{
    return names_replay(&writer->changes, record) ? EH_OK : fail_memory();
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

eh_status index_commit(struct txn *txn, struct index_writer *writer, uint64_t commit)
{
    struct attachment *attachment = txn->attachment;
    TRY(write_changes(writer));
    attachment->control->index_in_doubt = true;
    TRY(finish_writing(writer, (struct index_origin){attachment->header.identity, commit}));
    attachment->control->index_in_doubt = false;
    return EH_OK;
}

void index_end(struct index_writer *writer)
{
    if (writer->txn)
        mdb_txn_abort(writer->txn);
    if (writer->environment)
        mdb_env_close(writer->environment);
    names_clear(&writer->changes);
    *writer = (struct index_writer){0};
}
