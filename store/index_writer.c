#include "index_writer.h"

#include "disk.h"
#include "process.h"
#include "slots.h"
#include "txn.h"

#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

/* LMDB keeps the memory of all the pages that a transaction wrote, for as long as it is open. */
enum { NAMES_THAT_WEAR = 256 };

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

/* ---- The environment ---- */

static bool is_on(int fd, const char *path, const struct file *file)
{
    struct file_identity identity;
    return file_identify(fd, path, &identity) && same_identity(identity, file->identity);
}

/* One that an earlier environment has is marked, and so stands elsewhere than at 0. */
static bool is_new_spare(int fd, int flags, const struct file *file)
{
    return flags >= 0 && flags & O_DSYNC && is_on(fd, "", file) && lseek(fd, 0, SEEK_CUR) == 0;
}

/* LMDB does not tell. It is the next number that was free, unless other threads opened and closed
 * files meanwhile. */
static int find_spare(int first, const struct file *file)
{
    for (int fd = first + 1, unused = 0; unused < 1024; fd++) {
        int flags = fcntl(fd, F_GETFL);
        if (is_new_spare(fd, flags, file))
            return fd;
        unused += flags < 0;
    }
    for (int fd = first - 1; fd >= 0; fd--)
        if (is_new_spare(fd, fcntl(fd, F_GETFL), file))
            return fd;
    return -1;
}

static eh_status watch_descriptors(struct index_environment *self, const struct file *file)
{
    mdb_env_get_fd(self->handle, &self->pages_fd);
    int spare = find_spare(self->pages_fd, file);
    if (!is_on(self->pages_fd, "", file) || self->pages_fd <= STDERR_FILENO ||
        spare <= STDERR_FILENO || !descriptor_keep(&self->spare, spare))
        return fail_system(ESTALE, "LMDB did not open the file 'index' as it should");
    fcntl(self->pages_fd, F_SETFD, FD_CLOEXEC);
    file_deflect_writes(self->pages_fd, file->system, true);
    file_deflect_writes(spare, file->system, true);
    return EH_OK;
}

static eh_status open_at(struct index_environment *self, const char *path, const struct file *file)
{
    TRY_LMDB(mdb_env_create(&self->handle));
    mdb_env_set_maxdbs(self->handle, 1);
    mdb_env_set_mapsize(self->handle, MIB);
    int code = mdb_env_open(self->handle, path, MDB_NOSUBDIR | MDB_NOLOCK | MDB_NOMETASYNC, 0666);
    eh_status status = code ? failed(code) : watch_descriptors(self, file);
    if (status != EH_OK)
        mdb_env_close(self->handle);
    return status;
}

static eh_status replace_environment(struct index_environment *self, const char *path,
                                     const struct file *file)
{
    struct plugs plugs;
    TRY_LMDB(descriptors_plug(&plugs));
    struct index_environment fresh = {.identity = file->identity};
    eh_status status = open_at(&fresh, path, file);
    if (status == EH_OK) {
        index_environment_close(self);
        *self = fresh;
    }
    descriptors_unplug(&plugs);
    return status;
}

eh_status index_environment_open(struct index_environment *self, const struct directory *directory,
                                 const struct file *file)
{
    int fd = file_fd(file);
    if (fd < 0)
        return failed(EBADF);
    /* LMDB would make a file where there is none. */
    char path[PATH_MAX + 16];
    snprintf(path, sizeof path, "%s", descriptor_path(fd).text);
    if (!is_on(AT_FDCWD, path, file))
        snprintf(path, sizeof path, "%s/%s", directory->path, file->name);
    if (!is_on(AT_FDCWD, path, file))
        return fail_system(ENOENT, "without /proc, LMDB cannot open a store that has moved");

    /* Another thread may close a standard descriptor just before LMDB opens. */
    for (int attempts = 8;;) {
        eh_status status = replace_environment(self, path, file);
        if (!failed_with(status, ESTALE) || --attempts == 0)
            return status;
    }
}

static bool has_descriptors(const struct index_environment *self)
{
    struct file_identity identity;
    if (descriptor_number(self->spare) < 0)
        return false;
    return file_identify(self->pages_fd, "", &identity) ? same_identity(identity, self->identity)
                                                        : errno != EBADF;
}

/* LMDB would close its numbers whoever has them now, so then its memory is left lying. So it is if
 * the thread that was using it is no more, having been cancelled or left behind by a fork. */
void index_environment_close(struct index_environment *self)
{
    process_lock();
    if (self->handle && has_descriptors(self)) {
        if (self->in_use) {
            close(self->pages_fd);
            descriptor_close(&self->spare);
        } else {
            mdb_env_close(self->handle);
        }
    }
    *self = (struct index_environment){0};
    process_unlock();
}

/* ---- One transaction ---- */

static eh_status make_ready(struct index_writer *writer, uint64_t map_size)
{
    struct index_environment *environment = writer->environment;
    if (!environment->handle || environment->in_use || !has_descriptors(environment))
        TRY(index_environment_open(environment, writer->directory, writer->file));
    MDB_envinfo information;
    mdb_env_info(environment->handle, &information);
    environment->in_use = true;
    if (information.me_mapsize >= map_size)
        return EH_OK;
    /* A failure leaves LMDB without any mapping. */
    int code = mdb_env_set_mapsize(environment->handle, round_up(map_size, MIB));
    if (code) {
        environment->in_use = false;
        index_environment_close(environment);
    }
    return code ? failed(code) : EH_OK;
}

static eh_status start_writing(struct index_writer *writer, uint64_t map_size, unsigned flags)
{
    TRY(make_ready(writer, map_size));
    writer->started = writer->worn = true;
    file_deflect_writes(writer->environment->pages_fd, writer->file->system, false);
    int code = mdb_txn_begin(writer->environment->handle, NULL, 0, &writer->txn);
    TRY_LMDB(code == MDB_PANIC ? EIO : code);
    TRY_LMDB(mdb_dbi_open(writer->txn, "names", flags, &writer->names));
    return EH_OK;
}

void index_end(struct index_writer *writer)
{
    if (writer->txn)
        mdb_txn_abort(writer->txn);
    if (writer->started) {
        file_deflect_writes(writer->environment->pages_fd, writer->file->system, true);
        writer->environment->in_use = false;
    }
    if (writer->worn) {
        struct error cause = *error_last();
        index_environment_open(writer->environment, writer->directory, writer->file);
        error_restore(&cause);
    }
    names_clear(&writer->changes);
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
        return code == MDB_NOTFOUND ? EH_OK : failed(code);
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

static eh_status write_pages(struct index_writer *writer, struct index_origin origin)
{
    TRY(write_changes(writer));
    TRY_LMDB(put_origin(writer->txn, origin));
    MDB_txn *txn = writer->txn;
    writer->txn = NULL;
    TRY_LMDB(disk_commit_index(txn));
    return EH_OK;
}

/* A write past the limit on file size raises SIGXFSZ, even within the file, and one across it is
 * cut short, which LMDB calls EIO. */
static eh_status write_within_limit(struct index_writer *writer, struct index_origin origin)
{
    struct rlimit limit;
    MDB_envinfo information;
    mdb_env_info(writer->environment->handle, &information);
    if (getrlimit(RLIMIT_FSIZE, &limit) != 0 || limit.rlim_cur >= information.me_mapsize)
        return write_pages(writer, origin);

    sigset_t signal, before;
    sigemptyset(&signal);
    sigaddset(&signal, SIGXFSZ);
    pthread_sigmask(SIG_BLOCK, &signal, &before);
    eh_status status = write_pages(writer, origin);
    if (status == EH_FULL)
        sigtimedwait(&signal, NULL, &(struct timespec){0});
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return failed_with(status, EIO) ? failed(EFBIG) : status;
}

static eh_status finish_writing(struct index_writer *writer, struct index_origin origin)
{
    TRY(write_within_limit(writer, origin));
    writer->worn = writer->changes.count >= NAMES_THAT_WEAR;
    return disk_flush_data(writer->environment->pages_fd, "index", FLUSH_INDEX_META);
}

/* ---- Room ---- */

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

static eh_status wanted_length(struct txn *txn, uint64_t *length)
{
    struct index_meta meta;
    TRY(index_newest_meta(txn, &meta));
    *length = length_after(meta, txn->names.count, txn->names.bytes);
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

/* ---- Creating, and checkpoints ---- */

eh_status index_create(const struct directory *directory, const struct file *file,
                       uint64_t identity)
{
    struct index_environment environment = {0};
    struct index_writer writer = {
        .environment = &environment, .directory = directory, .file = file};
    eh_status status = start_writing(&writer, MIB, MDB_CREATE);
    if (status == EH_OK)
        status = finish_writing(&writer, (struct index_origin){identity, 0});
    index_end(&writer);
    index_environment_close(&environment);
    TRY(status);
    struct index_meta meta;
    TRY(index_read_meta(file, &meta));
    return disk_fill(file, 0, length_after(meta, 0, 0));
}

/* After a failure or a death, the disk and the file may differ in a meta page. The disk may then
 * describe pages that the next transaction is about to overwrite. */
static eh_status remove_doubt(struct txn *txn)
{
    const struct file *file = &txn->attachment->index;
    for (uint64_t page = 0; page < FIRST_TREE_PAGE; page++)
        disk_touch(file, page * txn->index.page_size, WORD);
    TRY(disk_flush_whole(file_fd(file), file->name, FLUSH_INDEX_IN_DOUBT));
    txn->attachment->control->index_in_doubt = false;
    return EH_OK;
}

/* With the writer lock held, the transaction found newest stays so, and needs no pin. */
eh_status index_begin(struct txn *txn, struct index_writer *writer)
{
    struct attachment *attachment = txn->attachment;
    uint64_t length;
    TRY(index_renew(txn));
    TRY(wanted_length(txn, &length));

    atomic_fetch_add(&attachment->control->index_epoch, 1);
    if (slots_pin_other_lookup(attachment, txn->index.id))
        return EH_BUSY;
    *writer = (struct index_writer){&attachment->environment, &attachment->directory,
                                    &attachment->index, .guard = &txn->index.guard};
    TRY(index_guard_file(writer->guard, INDEX_ALLOCATION));
    if (attachment->control->index_in_doubt)
        TRY(remove_doubt(txn));
    return start_writing(writer, 2 * length, 0);
}

eh_status index_apply(struct index_writer *writer, struct record record)
{
    return names_replay(&writer->changes, record) ? EH_OK : fail_memory();
}

eh_status index_commit(struct txn *txn, struct index_writer *writer, uint64_t commit)
{
    struct attachment *attachment = txn->attachment;
    attachment->control->index_in_doubt = true;
    TRY(finish_writing(writer, (struct index_origin){attachment->header.identity, commit}));
    attachment->control->index_in_doubt = false;
    return EH_OK;
}
