#include "store/open/inheritance.h"

#include "store/os/process.h"

void inheritance_take(struct attachment *self)
{
    self->inherited = true;
    self->control = NULL;
    self->has_unsynced = false;
    attachment_open_locks(self, self->session);
    if (self->environment.in_use)
        attachment_open_environment(self);
}

/* Whoever may still read, and wants no more, can be a guest. */
static eh_status find_locks(struct attachment *self)
{
    if (self->locks.file && locks_check(&self->locks) == EH_OK)
        return EH_OK;
    locks_close(&self->locks);
    eh_status status = attachment_open_locks(self, self->session);
    if (!self->session || !failed_with(status, EACCES))
        return status;
    if (self->writable || attachment_open_locks(self, false) != EH_OK)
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
    TRY(attachment_announce(self));
    TRY(require_not_compacted(self));
    struct header header;
    TRY(header_read(&self->heap, self->writable, &header));
    if (header.identity != self->header.identity)
        return refuse_other_store(self);
    return attachment_join(self, self->session, NULL);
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

eh_status inheritance_resume(struct attachment **attachment)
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
