#include "store/open/attach.h"

#include "store/base/checksum.h"
#include "store/base/geometry.h"
#include "store/log/recovery.h"
#include "store/os/disk.h"
#include "store/os/process.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

/* The span's first byte stands for no file: see find_members. */
#define LEASE_JOINING LEASE_LOCK_FILE

static uint64_t lock_file_byte(const struct file *lock)
{
    return LEASE_JOINING + 1 + lock->identity.inode % (LEASE_SPAN - 1);
}

bool attachment_lock_is_live(const struct lease *lease, const struct file *lock)
{
    return lock->name && lease_held(lease, lock_file_byte(lock), 1);
}

/* overlayfs copies a file to its upper layer when it is first opened for writing, but whoever had
 * it open for reading goes on mapping the original. The copy differs only in its time of birth. */
static eh_status refuse_stale_layer(const struct attachment *self)
{
    const struct file *parts[] = {&self->heap, &self->log, &self->index};
    for (size_t i = 0; i < 3; i++) {
        int fd = file_fd(parts[i]);
        if (fd < 0)
            return fail_system(EBADF, "cannot examine the file '%s'", parts[i]->name);
        if (file_birth(fd, "") != parts[i]->birth)
            return fail_system(ESTALE,
                               "overlayfs has copied the file '%s' to its upper layer, where this "
                               "reader cannot see it change; open the store again",
                               parts[i]->name);
    }
    return EH_OK;
}

/* Every change comes to a reader through the log. */
eh_status attachment_view_log(struct attachment *attachment, uint64_t length, struct log_view *log)
{
    if (unlikely(attachment->layered))
        TRY(refuse_stale_layer(attachment));
    TRY(file_map(&attachment->log, larger(length, PAGE)));
    *log = (struct log_view){file_base(&attachment->log), length};
    return EH_OK;
}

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

/* A member may have to borrow this descriptor for its lease, so even a reader's is for writing. */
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
    return lease_refuse_company(&self->log);
}

/* Links, or the replacing of one file, can pair a heap with two logs, or a log with two heaps. So
 * each attachment says on both which three files it uses. Readers alone may disagree. */
static eh_status require_same_files(struct attachment *self, const struct lease *lease)
{
    uint64_t inodes[] = {self->heap.identity.inode, self->log.identity.inode,
                         self->index.identity.inode};
    uint64_t own = checksum(inodes, sizeof inodes, 0) % LEASE_SPAN;
    uint64_t span = self->writable ? LEASE_WRITERS_FILES : LEASE_READERS_FILES;
    eh_status status = lease_take(lease, LEASE_SHARED, span + own, 1);
    if (status == EH_BUSY)
        return fail(EH_BUSY, "another program has locked the file '%s'", lease->file->name);
    TRY(status);
    if (lease_held_except(lease, LEASE_WRITERS_FILES, own) ||
        (self->writable && lease_held_except(lease, LEASE_READERS_FILES, own)))
        return fail(EH_BUSY,
                    "the file '%s' is in use together with other files: it is linked into another "
                    "store, or part of this one was replaced while it was open",
                    lease->file->name);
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
    TRY(require_same_files(self, &self->lease));
    return require_same_files(self, LEASE_ON(&self->heap));
}

/* A forked child may be unable to open it, so keeps the one that it has if that will do. */
static eh_status open_lock(struct attachment *self, bool make)
{
    const struct file *lock[] = {&self->lock, NULL};
    if (self->inherited && self->lock.name &&
        (attachment_lock_is_live(&self->lease, &self->lock) ||
         directory_holds(&self->directory, lock) == EH_OK))
        return EH_OK;
    if (make)
        TRY(directory_make_lock(&self->directory, &self->heap));
    process_lock(); /* a child may be forked in its turn */
    file_close(&self->lock);
    eh_status status = file_open(&self->lock, directory_fd(&self->directory), "lock", O_RDWR);
    process_unlock();
    return status;
}

static eh_status map_lock(struct attachment *self, struct control **control)
{
    TRY(file_map(&self->lock, sizeof(struct control)));
    *control = (struct control *)file_base(&self->lock);
    return EH_OK;
}

static eh_status become_member(struct attachment *self, struct control *control)
{
    TRY(lease_take(&self->lease, LEASE_SHARED, lock_file_byte(&self->lock), 1));
    if (self->writable)
        TRY(lease_take(&self->lease, LEASE_SHARED, LEASE_WRITABLE, 1));
    self->control = control;
    self->session = atomic_load(&control->session);
    return lease_take(&self->lease, LEASE_SHARED, LEASE_MEMBER, 1);
}

/* With LEASE_MEMBER held exclusively. Leaves `control` NULL if this reader must be a guest. */
static eh_status attach_first(struct attachment *self, const struct seed *seed)
{
    if (self->writable && !self->inherited)
        TRY(directory_prepare(&self->directory, seed));
    TRY(open_contents(self));
    if (!self->writable && strcmp(self->index.name, PENDING_INDEX) == 0)
        return EH_OK;

    TRY(open_lock(self, self->writable));
    uint64_t length;
    TRY(file_length(&self->lock, &length));
    if (!self->writable && length < sizeof(struct control))
        return EH_OK;
    eh_status reserved = disk_fill(&self->lock, 0, sizeof(struct control));
    if (reserved != EH_OK)
        return self->writable ? reserved : EH_OK;

    struct control *control;
    TRY(map_lock(self, &control));
    bool recovered;
    TRY(recovery_run(self, control, &recovered));
    return recovered ? become_member(self, control) : EH_OK;
}

/* EH_BUSY, with no message, if the members have just left or `lock` is not ready. */
static eh_status find_members(struct attachment *self, struct control **joined)
{
    eh_status status = open_lock(self, false);
    if (status != EH_OK)
        return status == EH_NOT_FOUND ? EH_BUSY : status;
    uint64_t length;
    TRY(file_length(&self->lock, &length));
    if (length < sizeof(struct control) || !attachment_lock_is_live(&self->lease, &self->lock))
        return EH_BUSY;
    struct control *control;
    TRY(map_lock(self, &control));

    /* With the first lease, nobody can rebuild or wipe it. With the second, guests count us as a
     * member. Only then do we look for the others: had there been a moment with none, a guest may
     * have taken as final a record that their head does not reach, and that we would void. */
    TRY(lease_take(&self->lease, LEASE_SHARED, LEASE_MEMBER, 1));
    TRY(lease_take(&self->lease, LEASE_SHARED, LEASE_JOINING, 1));
    if (!attachment_lock_is_live(&self->lease, &self->lock) ||
        atomic_load(&control->magic) != CONTROL_MAGIC) {
        lease_drop(&self->lease, LEASE_JOINING, 1);
        lease_drop(&self->lease, LEASE_MEMBER, 1);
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
        eh_status status = lease_take(&self->lease, LEASE_EXCLUSIVE, LEASE_MEMBER, 1);
        if (status == EH_OK) {
            status = attach_first(self, seed);
            if (!self->control)
                lease_drop(&self->lease, LEASE_MEMBER, 1);
            return status;
        }
        struct control *control = NULL;
        if (status == EH_BUSY)
            status = find_members(self, &control);
        if (control) {
            TRY(open_contents(self));
            return become_member(self, control);
        }
        if (status != EH_BUSY)
            return status;
        bool members = lease_held(&self->lease, LEASE_LOCK_FILE, LEASE_SPAN);
        refusals = members ? refusals + 1 : 0;
        process_sleep(smaller(round + 1, 50) * MILLISECOND / 10);
    }
    return fail(EH_BUSY, "the file 'lock' was removed or replaced while the store was open, or "
                         "another version of Everheap is using it; close it everywhere first");
}

static bool may_write(const struct attachment *self, const char *name)
{
    return faccessat(directory_fd(&self->directory), name, W_OK, AT_EACCESS) == 0;
}

eh_status attachment_open_lease(struct attachment *self, bool member)
{
    return lease_open(&self->lease, &self->log, directory_fd(&self->directory), member);
}

eh_status attachment_announce(struct attachment *self)
{
    TRY(process_random(&self->token, sizeof self->token));
    self->token = self->token >> 2 | UINT64_C(1) << 32;
    self->process = process_identity(self->token);

    eh_status status = lease_take(&self->lease, LEASE_SHARED, LEASE_ATTACHED, 1);
    return status == EH_BUSY ? fail(EH_BUSY, "the store is being compacted or copied into")
                             : status;
}

eh_status attachment_join(struct attachment *self, bool member, const struct seed *seed)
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
    bool member = self->writable || (may_write(self, "lock") && may_write(self, "log"));
    TRY(open_log(self, exists, member));
    TRY(attachment_open_lease(self, member));
    TRY(attachment_announce(self));
    return attachment_join(self, member, create ? seed : NULL);
}

eh_status attachment_open(const char *path, unsigned flags, const struct seed *seed,
                          struct attachment **attachment)
{
    struct attachment *self = calloc(1, sizeof *self);
    if (!self)
        return fail_memory();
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
    if (self->control && self->lease.file &&
        lease_take(&self->lease, LEASE_EXCLUSIVE, LEASE_MEMBER, 1) == EH_OK) {
        lease_drop(&self->lease, LEASE_LOCK_FILE, LEASE_SPAN);
        control_wipe(self->control);
    }
    lease_close(&self->lease);
    index_environment_close(&self->environment);
    file_close(&self->heap);
    file_close(&self->log);
    file_close(&self->index);
    file_close(&self->lock);
    directory_close(&self->directory);
    free(self);
}

eh_status attachment_open_environment(struct attachment *self)
{
    struct index_meta meta;
    if (!self->writable)
        return EH_OK;
    TRY(index_read_meta(&self->index, &meta));
    return index_environment_open(&self->environment, &self->directory, &self->index);
}
