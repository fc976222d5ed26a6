#include "store/open/attach.h"

#include "store/base/checksum.h"
#include "store/heap/chunks.h"
#include "store/log/log.h"
#include "store/log/recovery.h"
#include "store/names/index_writer.h"
#include "store/os/process.h"

/* The span's first byte stands for no file: see find_members. */
#define RANGE_JOINING RANGE_LOCK_FILE

/* ---- Making a store ---- */

static eh_status write_heap(struct file *heap, uint64_t identity, const struct seed *seed)
{
    uint64_t random[2];
    TRY(process_random(random, sizeof random));
    uint64_t secret = seed->secret ? seed->secret : random[0] | 1;
    struct checkpoint first = {
        .serial = 1,
        .at = {.commit = seed->commit, .heap_size = CHUNK, .chain = random[1]},
    };
    log_rewind(&first.at);

    TRY(disk_reserve(heap, 0, CHUNK));
    TRY(file_map(heap, CHUNK));
    uint8_t *chunk = file_base(heap);
    header_format(chunk, identity, secret, &first);
    chunks_format(chunk);
    seed->client->format(chunk, secret);
    return disk_flush_whole(file_fd(heap), heap->name, FLUSH_NEW_HEAP);
}

static eh_status make_store_if_none(const struct directory *self, const struct seed *seed)
{
    bool exists;
    TRY(directory_has_store(self, &exists));
    if (exists)
        return EH_OK;
    uint64_t identity;
    TRY(process_random(&identity, sizeof identity));
    TRY(disk_flush_whole(directory_fd(self), ".", FLUSH_LOG_MADE)); /* see os/directory.c */
    TRY(directory_make_next(self, 0777));

    struct file file = {0};
    TRY(file_open(&file, directory_fd(self), "next/heap", O_RDWR | O_CREAT | O_TRUNC));
    eh_status status = write_heap(&file, identity, seed);
    file_close(&file);
    TRY(status);

    TRY(file_open(&file, directory_fd(self), PENDING_INDEX, O_RDWR | O_CREAT | O_TRUNC));
    status = index_create(self, &file, identity);
    file_close(&file);
    return status == EH_OK ? directory_adopt(self) : status;
}

/* ---- Attaching ---- */

static eh_status open_part(struct attachment *self, struct file *file, const char *name, int flags)
{
    int directory = directory_fd(&self->directory);
    file_close(file);
    uint64_t birth = self->layered ? file_birth(directory, name) : 0;
    eh_status status = file_open(file, directory, name, flags);
    if (status == EH_NOT_FOUND)
        return fail(EH_CORRUPT, "the store is damaged: %s", eh_last_message());
    /* Opening a file for writing has it copied up there and then. */
    file->birth = self->layered && file->writable ? file_birth(directory, name) : birth;
    return status;
}

static int access_of(const struct attachment *self)
{
    return self->writable ? O_RDWR : O_RDONLY;
}

static eh_status open_heap(struct attachment *self)
{
    TRY(open_part(self, &self->heap, "heap", access_of(self)));
    self->heap.room = 16 * GIB;
    self->heap.mirrored = true;
    return header_read(&self->heap, self->writable, &self->header);
}

/* A member may have to borrow this descriptor for its locks, so even a reader's is for writing. */
static eh_status open_log(struct attachment *self, bool exists, bool member)
{
    if (exists) {
        /* Learn what kind of directory this is before complaining of what it lacks. */
        TRY(open_heap(self));
        TRY(open_part(self, &self->log, "log", member ? O_RDWR : O_RDONLY));
    } else {
        TRY(file_open(&self->log, directory_fd(&self->directory), "log", O_RDWR | O_CREAT));
    }
    self->log.writable = self->writable;
    self->log.room = GIB;
    self->log.scattered = true;
    return locks_refuse_company(&self->log);
}

/* Links, or the replacing of one file, can pair a heap with two logs, or a log with two heaps. So
 * each attachment says on both which three files it uses. Readers alone may disagree. */
static eh_status require_same_files(struct attachment *self, const struct file_locks *locks)
{
    uint64_t inodes[] = {self->heap.identity.inode, self->log.identity.inode,
                         self->index.identity.inode};
    uint64_t own = checksum(inodes, sizeof inodes, 0) % RANGE_SPAN;
    uint64_t span = self->writable ? RANGE_WRITERS_FILES : RANGE_READERS_FILES;
    eh_status status = locks_take(locks, LOCK_SHARED, span + own, 1);
    if (status == EH_BUSY)
        return fail(EH_BUSY, "another program has locked the file '%s'", locks->file->name);
    TRY(status);
    if (locks_held_except(locks, RANGE_WRITERS_FILES, own) ||
        (self->writable && locks_held_except(locks, RANGE_READERS_FILES, own)))
        return fail(EH_BUSY,
                    "the file '%s' is in use together with other files: it is linked into another "
                    "store, or part of this one was replaced while it was open",
                    locks->file->name);
    return EH_OK;
}

/* The heap is opened anew because compaction may have replaced it before we were attached. */
static eh_status open_heap_and_index(struct attachment *self)
{
    bool pending;
    TRY(open_heap(self));
    TRY(directory_index_is_pending(&self->directory, &pending));
    eh_status status =
        open_part(self, &self->index, pending ? PENDING_INDEX : "index", access_of(self));
    if (pending && status == EH_CORRUPT) /* it has just been moved up */
        return open_part(self, &self->index, "index", access_of(self));
    return status;
}

static eh_status open_contents(struct attachment *self)
{
    if (!self->inherited)
        TRY(open_heap_and_index(self));
    /* A file's number may change when it is copied up. And a forked child keeps the heap's lock. */
    if (self->layered || self->temporary)
        return EH_OK;
    TRY(require_same_files(self, &self->locks));
    return require_same_files(self, LOCKS_ON(&self->heap));
}

/* A forked child may be unable to open it, so keeps the one that it has if that will do. */
static eh_status open_lock(struct attachment *self, bool make)
{
    const struct file *lock[] = {&self->lock_file, NULL};
    if (self->inherited && self->lock_file.name &&
        (lock_file_is_live(&self->locks, &self->lock_file) ||
         directory_holds(&self->directory, lock) == EH_OK))
        return EH_OK;
    if (make)
        TRY(directory_make_lock(&self->directory, &self->heap));
    process_lock(); /* a child may be forked in its turn */
    file_close(&self->lock_file);
    eh_status status = file_open(&self->lock_file, directory_fd(&self->directory), "lock", O_RDWR);
    process_unlock();
    return status;
}

static eh_status map_lock(struct attachment *self, struct control **control)
{
    self->lock_file.room = HISTORY_MAX / 2;
    self->lock_file.scattered = true;
    TRY(file_map(&self->lock_file, sizeof(struct control)));
    /* Others take data from the history, so a reader's wild pointer must not reach it. */
    if (!self->writable)
        file_protect_from(&self->lock_file, sizeof(struct control));
    *control = (struct control *)file_base(&self->lock_file);
    return EH_OK;
}

static eh_status become_member(struct attachment *self, struct control *control)
{
    TRY(locks_take(&self->locks, LOCK_SHARED, lock_file_byte(&self->lock_file), 1));
    if (self->writable)
        TRY(locks_take(&self->locks, LOCK_SHARED, RANGE_WRITABLE, 1));
    self->control = control;
    self->session = atomic_load(&control->session);
    return locks_take(&self->locks, LOCK_SHARED, RANGE_MEMBER, 1);
}

/* Release 0.1.0 knows another `lock`. A guest of ours can follow its members, but no more. */
static eh_status refuse_older(void)
{
    return fail(EH_BUSY, "a process of Everheap 0.1.0 has the store open, and cannot share it with "
                         "this newer one; close it there first");
}

/* One that is attached, but is no member. A newer one may leave between the two questions. */
static bool has_older_guest(const struct attachment *self)
{
    for (unsigned round = 0; round < 20; round++) {
        if (!locks_held(&self->locks, RANGE_ATTACHED, 1) ||
            locks_held(&self->locks, RANGE_NEWER, 1))
            return false;
        process_sleep(MILLISECOND);
    }
    return true;
}

/* With RANGE_MEMBER held exclusively. Leaves `control` NULL if this reader must be a guest. */
static eh_status attach_first(struct attachment *self, const struct seed *seed)
{
    if (self->writable && !self->inherited)
        TRY(directory_prepare(&self->directory));
    if (seed)
        TRY(make_store_if_none(&self->directory, seed));
    TRY(open_contents(self));
    if (!self->writable && strcmp(self->index.name, PENDING_INDEX) == 0)
        return EH_OK;
    if (has_older_guest(self))
        return refuse_older();

    TRY(open_lock(self, self->writable));
    uint64_t length;
    TRY(file_length(&self->lock_file, &length));
    if (!self->writable && length < CONTROL_LEAST)
        return EH_OK;
    eh_status reserved = disk_fill(&self->lock_file, 0, sizeof(struct control));
    if (reserved != EH_OK)
        return self->writable ? reserved : EH_OK;

    struct control *control;
    TRY(map_lock(self, &control));
    bool recovered;
    uint64_t at_rest = self->writable ? sizeof *control : smaller(length, sizeof *control);
    TRY(recovery_run(self, control, at_rest, &recovered));
    return recovered ? become_member(self, control) : EH_OK;
}

/* EH_BUSY, with no message, if the members have just left or `lock` is not ready; also if they are
 * of release 0.1.0, and then `*older` is set. */
static eh_status find_members(struct attachment *self, struct control **joined, bool *older)
{
    eh_status status = open_lock(self, false);
    if (status != EH_OK)
        return status == EH_NOT_FOUND ? EH_BUSY : status;
    uint64_t length;
    TRY(file_length(&self->lock_file, &length));
    if (length < CONTROL_LEAST || !lock_file_is_live(&self->locks, &self->lock_file))
        return EH_BUSY;
    struct control *control;
    TRY(map_lock(self, &control));

    /* With the first lock, nobody can rebuild or wipe it. With the second, guests count us as a
     * member. Only then do we look for the others: had there been a moment with none, a guest may
     * have taken as final a record that their head does not reach, and that we would void. */
    TRY(locks_take(&self->locks, LOCK_SHARED, RANGE_MEMBER, 1));
    TRY(locks_take(&self->locks, LOCK_SHARED, RANGE_JOINING, 1));
    uint64_t magic =
        lock_file_is_live(&self->locks, &self->lock_file) ? atomic_load(&control->magic) : 0;
    if (magic != CONTROL_MAGIC) {
        *older = magic == CONTROL_MAGIC_0_1_0;
        locks_drop(&self->locks, RANGE_JOINING, 1);
        locks_drop(&self->locks, RANGE_MEMBER, 1);
        return EH_BUSY;
    }
    *joined = control;
    return EH_OK;
}

static eh_status join(struct attachment *self, const struct seed *seed)
{
    /* Waiting for a first opener may take as long as its recovery. Failing to join members does
     * not mend by waiting, unless they were only just coming or going. */
    const unsigned patience = 200;
    for (unsigned round = 0, refusals = 0; refusals < patience; round++) {
        eh_status status = locks_take(&self->locks, LOCK_EXCLUSIVE, RANGE_MEMBER, 1);
        if (status == EH_OK) {
            status = attach_first(self, seed);
            if (!self->control)
                locks_drop(&self->locks, RANGE_MEMBER, 1);
            return status;
        }
        struct control *control = NULL;
        bool older = false;
        if (status == EH_BUSY)
            status = find_members(self, &control, &older);
        if (control || older) {
            TRY(open_contents(self));
            return control ? become_member(self, control) : self->writable ? refuse_older() : EH_OK;
        }
        if (status != EH_BUSY)
            return status;
        bool members = locks_held(&self->locks, RANGE_LOCK_FILE, RANGE_SPAN);
        refusals = members ? refusals + 1 : 0;
        process_sleep(smaller(round + 1, 50) * MILLISECOND / 10);
    }
    return fail(EH_BUSY, "the file 'lock' was removed or replaced while the store was open, or "
                         "another version of Everheap is using it; close it everywhere first");
}

static eh_status open_locks(struct attachment *self, bool member)
{
    return locks_open(&self->locks, &self->log, directory_fd(&self->directory), member);
}

static eh_status announce(struct attachment *self)
{
    TRY(process_random(&self->token, sizeof self->token));
    self->token = self->token >> 2 | UINT64_C(1) << 32;
    self->process = process_identity(self->token);

    eh_status status = locks_take(&self->locks, LOCK_SHARED, RANGE_NEWER, 1);
    if (status == EH_OK)
        status = locks_take(&self->locks, LOCK_SHARED, RANGE_ATTACHED, 1);
    return status == EH_BUSY ? fail(EH_BUSY, "the store is being compacted or copied into")
                             : status;
}

/* A reader that was to be a member may end up a guest. */
static eh_status join_or_visit(struct attachment *self, bool member, const struct seed *seed)
{
    return member ? join(self, seed) : open_contents(self);
}

static eh_status attach(struct attachment *self, const char *path, bool create,
                        const struct seed *seed)
{
    bool exists;
    self->temporary = seed && seed->within;
    TRY(directory_open(&self->directory, seed ? seed->within : NULL, path, create, &exists));
    self->layered = !self->writable && self->directory.system.layered;
    bool member = self->writable || (directory_may_write(&self->directory, "lock") &&
                                     directory_may_write(&self->directory, "log"));
    TRY(open_log(self, exists, member));
    TRY(open_locks(self, member));
    TRY(announce(self));
    return join_or_visit(self, member, create ? seed : NULL);
}

eh_status attachment_open(const char *path, unsigned flags, const struct seed *seed,
                          struct attachment **attachment)
{
    TRY(lmdb_check_version());
    struct attachment *self = calloc(1, sizeof *self);
    if (!self)
        return fail_memory();
    pthread_mutex_init(&self->flushing, NULL);
    self->writable = !(flags & EH_OPEN_READ_ONLY);
    self->sync = !(flags & EH_NO_SYNC);

    eh_status status = attach(self, path, flags & EH_CREATE, seed);
    if (status != EH_OK) {
        attachment_close(self);
        return status;
    }
    *attachment = self;
    return EH_OK;
}

void attachment_close(struct attachment *self)
{
    /* The last to leave wipes `lock`, so that looking at a store leaves every byte as it was. */
    if (self->control && self->locks.file &&
        locks_take(&self->locks, LOCK_EXCLUSIVE, RANGE_MEMBER, 1) == EH_OK) {
        locks_drop(&self->locks, RANGE_LOCK_FILE, RANGE_SPAN);
        uint64_t at_rest = self->control->length_at_rest, length = 0;
        control_wipe(self->control);
        if (at_rest >= CONTROL_LEAST && file_length(&self->lock_file, &length) == EH_OK &&
            length > at_rest)
            disk_truncate(&self->lock_file, at_rest);
    }
    locks_close(&self->locks);
    lmdb_environment_close(&self->environment);
    file_close(&self->heap);
    file_close(&self->log);
    file_close(&self->index);
    file_close(&self->lock_file);
    directory_close(&self->directory);
    free(self);
}

eh_status attachment_open_environment(struct attachment *self)
{
    struct index_meta meta;
    if (!self->writable)
        return EH_OK;
    TRY(index_read_meta(&self->index, &meta));
    return lmdb_environment_open(&self->environment, &self->directory, &self->index);
}

/* ---- In a forked child ---- */

void attachment_inherit(struct attachment *self)
{
    self->inherited = true;
    self->control = NULL;
    self->has_unsynced = self->hears_failures = false;
    pthread_mutex_init(&self->flushing, NULL);
    open_locks(self, self->session);
    if (self->environment.in_use)
        attachment_open_environment(self);
}

/* Whoever may still read, and wants no more, can be a guest. */
static eh_status find_locks(struct attachment *self)
{
    if (self->locks.file && locks_check(&self->locks) == EH_OK)
        return EH_OK;
    locks_close(&self->locks);
    eh_status status = open_locks(self, self->session);
    if (!self->session || !failed_with(status, EACCES))
        return status;
    if (self->writable || open_locks(self, false) != EH_OK)
        return locks_borrow(&self->locks, &self->log);
    self->session = 0;
    return EH_OK;
}

/* The child has not been attached, so the store may have been compacted: `log` then serves another
 * heap. That cannot be if these files are still the store's, or if members have held on to them. */
static eh_status require_not_compacted(struct attachment *self)
{
    if (self->session && lock_file_is_live(&self->locks, &self->lock_file) &&
        self->lock_file.region &&
        atomic_load(&((struct control *)file_base(&self->lock_file))->session) == self->session)
        return EH_OK;
    return directory_holds(&self->directory,
                           (const struct file *[]){&self->heap, &self->log, NULL});
}

static eh_status refuse_other_store(const struct attachment *self)
{
    return fail_system(ESTALE, "the store at '%s' was replaced while it was open",
                       self->directory.path);
}

static eh_status rejoin(struct attachment *self)
{
    TRY(find_locks(self));
    TRY(announce(self));
    TRY(require_not_compacted(self));
    struct header header;
    TRY(header_read(&self->heap, self->writable, &header));
    if (header.identity != self->header.identity)
        return refuse_other_store(self);
    return join_or_visit(self, self->session, NULL);
}

static bool has_descriptors(const struct attachment *self)
{
    return directory_fd(&self->directory) >= 0 && file_fd(&self->heap) >= 0 &&
           file_fd(&self->log) >= 0 && file_fd(&self->index) >= 0 &&
           (!self->lock_file.name || file_fd(&self->lock_file) >= 0);
}

/* The path is all that is left to a child that has closed its descriptors. The old heap is mapped,
 * so no other file can have taken its number. */
static eh_status reopen(struct attachment **attachment)
{
    struct attachment *old = *attachment, *fresh;
    unsigned flags = (old->writable ? 0 : EH_OPEN_READ_ONLY) | (old->sync ? 0 : EH_NO_SYNC);
    TRY(attachment_open(old->directory.path, flags, NULL, &fresh));
    bool same = same_identity(fresh->heap.identity, old->heap.identity) &&
                fresh->header.identity == old->header.identity;
    eh_status status = same ? attachment_open_environment(fresh) : refuse_other_store(old);
    process_lock();
    *attachment = status == EH_OK ? fresh : old;
    process_unlock();
    attachment_close(status == EH_OK ? old : fresh);
    return status;
}

eh_status attachment_resume(struct attachment **attachment)
{
    struct attachment *self = *attachment;
    eh_status status = has_descriptors(self) ? rejoin(self) : reopen(attachment);
    if (status != EH_OK) {
        self->control = NULL;
        if (self->locks.proof)
            locks_close(&self->locks);
        else if (self->locks.file)
            locks_drop(&self->locks, 0, 0);
    }
    return status;
}
