#include "attachment.h"

#include "disk.h"
#include "geometry.h"
#include "process.h"
#include "recovery.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <unistd.h>

/* The span's first byte stands for no file: see attach_beside. */
#define LEASE_JOINING LEASE_LOCK_FILE

static uint64_t lock_file_byte(const struct file *lock)
{
    return LEASE_JOINING + 1 + file_inode(lock) % (LEASE_SPAN - 1);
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
    for (size_t i = 0; i < 3; i++)
        if (file_birth(parts[i]->fd, "") != parts[i]->birth) {
            errno = ESTALE;
            return fail(EH_IO,
                        "overlayfs has copied the file '%s' to its upper layer, where this reader "
                        "cannot see it change; open the store again",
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

static eh_status open_part(struct attachment *self, struct file *file, const char *name)
{
    file_close(file);
    uint64_t birth = self->layered ? file_birth(self->directory.fd, name) : 0;
    eh_status status =
        file_open(file, self->directory.fd, name, self->writable ? O_RDWR : O_RDONLY);
    file->birth = birth;
    if (status == EH_NOT_FOUND)
        return fail(EH_CORRUPT, "the store is damaged: %s", eh_last_message());
    return status;
}

static eh_status open_heap(struct attachment *self)
{
    TRY(open_part(self, &self->heap, "heap"));
    self->heap.room = 16 * GIB;
    return header_read(&self->heap, self->writable, &self->header);
}

static eh_status open_log(struct attachment *self, bool exists)
{
    if (exists) {
        /* Learn what kind of directory this is before complaining of what it lacks. */
        TRY(open_heap(self));
        TRY(open_part(self, &self->log, "log"));
    } else {
        TRY(file_open(&self->log, self->directory.fd, "log", O_RDWR | O_CREAT));
    }
    self->log.room = GIB;
    self->log.scattered = true;
    return EH_OK;
}

/* The heap is opened anew because compaction may have replaced it before we were attached. */
static eh_status open_contents(struct attachment *self)
{
    TRY(open_heap(self));
    if (directory_index_is_pending(&self->directory) &&
        open_part(self, &self->index, PENDING_INDEX) == EH_OK)
        return EH_OK;
    return open_part(self, &self->index, "index");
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
    return lease_take(&self->lease, LEASE_SHARED, LEASE_MEMBER, 1);
}

/* With LEASE_MEMBER held exclusively. Leaves `control` NULL if this reader must be a guest. */
static eh_status attach_first(struct attachment *self, const struct seed *seed)
{
    if (self->writable)
        TRY(directory_prepare(&self->directory, seed));
    TRY(open_contents(self));
    if (!self->writable && directory_index_is_pending(&self->directory))
        return EH_OK;

    file_close(&self->lock);
    if (self->writable)
        TRY(directory_make_lock(&self->directory));
    TRY(file_open(&self->lock, self->directory.fd, "lock", O_RDWR));
    uint64_t length;
    TRY(file_length(&self->lock, &length));
    if (!self->writable && length < sizeof(struct control))
        return EH_OK;
    eh_status reserved = disk_fill(&self->lock, sizeof(struct control));
    if (reserved != EH_OK)
        return self->writable ? reserved : EH_OK;

    struct control *control;
    TRY(map_lock(self, &control));
    bool recovered;
    TRY(recovery_run(self, control, &recovered));
    return recovered ? become_member(self, control) : EH_OK;
}

/* EH_BUSY, with no message, if the members have just left or `lock` is not ready. */
static eh_status attach_beside(struct attachment *self)
{
    file_close(&self->lock);
    eh_status status = file_open(&self->lock, self->directory.fd, "lock", O_RDWR);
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
    TRY(open_contents(self));
    return become_member(self, control);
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
        if (status == EH_BUSY)
            status = attach_beside(self);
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
    return faccessat(self->directory.fd, name, W_OK, AT_EACCESS) == 0;
}

static eh_status attach(struct attachment *self, const char *path, bool create,
                        const struct seed *seed)
{
    TRY(process_random(&self->token, sizeof self->token));
    self->token = self->token >> 2 | UINT64_C(1) << 32;

    self->process = process_identity(self->token);

    bool exists;
    TRY(directory_open(&self->directory, path, create, &exists));
    self->layered = !self->writable && file_system_of(self->directory.fd) == OVERLAYFS_SUPER_MAGIC;
    TRY(open_log(self, exists));
    bool member = self->writable || (may_write(self, "lock") && may_write(self, "log"));
    TRY(lease_open(&self->lease, self->directory.fd, member));
    if (self->layered && member) /* the lease has just had `log` copied up */
        TRY(open_log(self, exists));
    eh_status status = lease_take(&self->lease, LEASE_SHARED, LEASE_ATTACHED, 1);
    if (status == EH_BUSY)
        return fail(EH_BUSY, "the store is being compacted or copied into");
    TRY(status);
    return member ? join(self, create ? seed : NULL) : open_contents(self);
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
    if (self->control && self->lease.open &&
        lease_take(&self->lease, LEASE_EXCLUSIVE, LEASE_MEMBER, 1) == EH_OK) {
        lease_drop(&self->lease, LEASE_LOCK_FILE, LEASE_SPAN);
        control_wipe(self->control);
    }
    lease_close(&self->lease);
    file_close(&self->heap);
    file_close(&self->log);
    file_close(&self->index);
    file_close(&self->lock);
    directory_close(&self->directory);
    free(self);
}

eh_status attachment_verify(struct attachment *self)
{
    const struct file *parts[] = {&self->heap, &self->log, &self->index};
    for (size_t i = 0; i < 3 && !self->lost; i++)
        if (!directory_still_holds(&self->directory, parts[i]))
            self->lost = true;
    if (self->lost)
        return fail(EH_IO, "the files of '%s' were deleted, moved or replaced while it was open",
                    self->directory.path);
    return EH_OK;
}
