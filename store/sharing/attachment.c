#include "store/sharing/attachment.h"

#include "store/os/process.h"

enum { COMMITS_BETWEEN_CHECKS = 500 };

eh_status refuse_overwritten(const struct attachment *attachment)
{
    return fail_system(ESTALE, "the files of '%s' were overwritten while it was open",
                       attachment->directory.path);
}

/* overlayfs copies a file to its upper layer when it is first opened for writing, but whoever had
 * it open for reading goes on mapping the original. The copy differs only in its time of birth. */
eh_status recheck_layer(const struct attachment *self)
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

eh_status recheck_files(const struct attachment *attachment)
{
    const struct file *files[] = {&attachment->heap, &attachment->log, &attachment->index, NULL};
    return directory_holds(&attachment->directory, files);
}

/* Whether any later change to the directory is sure to show in its time. That comes from a coarse
 * clock, and may be cut to seconds; and what a symbolic link leads to is in another directory. */
static bool time_will_tell(const struct attachment *attachment, uint64_t changed_at, uint64_t now)
{
    const char *names[] = {attachment->heap.name, attachment->log.name, attachment->index.name};
    bool doubtful = changed_at + (changed_at % SECOND ? 20 * MILLISECOND : 2 * SECOND) >= now;
    struct error before = *error_last();
    for (size_t i = 0; i < 3 && !doubtful; i++)
        if (directory_has_link(&attachment->directory, names[i], &doubtful) != EH_OK)
            doubtful = true;
    *error_last() = before;
    return !doubtful;
}

/* Looking up three names would add a tenth to a durable commit, so the directory is asked first. */
eh_status recheck_now(struct attachment *attachment)
{
    attachment->rechecked.tick = process_tick();
    attachment->rechecked.commits = 0;
    uint64_t changed_at = directory_changed_at(&attachment->directory);
    if (likely(changed_at && changed_at == attachment->rechecked.directory_time))
        return EH_OK;

    uint64_t now = process_calendar();
    eh_status status = recheck_files(attachment);
    bool settled = status == EH_OK && time_will_tell(attachment, changed_at, now);
    attachment->rechecked.directory_time = settled ? changed_at : 0;
    attachment->rechecked.failed = status != EH_OK;
    return status;
}

/* Copying a backup over the files leaves them the same files, but with another store's header or
 * an older checkpoint. */
static eh_status recheck_heap(const struct attachment *attachment, uint64_t serial)
{
    bool same =
        header_is_current(file_base(&attachment->heap), attachment->header.identity, serial);
    return likely(same) ? EH_OK : refuse_overwritten(attachment);
}

eh_status recheck_before_write(struct attachment *attachment, uint64_t serial)
{
    TRY(recheck_heap(attachment, serial));
    return unlikely(attachment->rechecked.failed) ? recheck_now(attachment) : EH_OK;
}

eh_status recheck_before_commit(struct attachment *attachment, uint64_t serial, bool durable)
{
    if (!durable && ++attachment->rechecked.commits < COMMITS_BETWEEN_CHECKS &&
        process_tick() == attachment->rechecked.tick)
        return EH_OK;
    TRY(recheck_heap(attachment, serial));
    return recheck_now(attachment);
}
