#include "rebuild.h"

#include "disk.h"

#include <fcntl.h>
#include <stdio.h>

static eh_status begin(struct rebuild *rebuild, const struct directory *directory)
{
    rebuild->directory = directory;
    snprintf(rebuild->path, sizeof rebuild->path, "%s/next", directory->path);
    return directory_prepare(directory, NULL);
}

eh_status rebuild_as_new(struct rebuild *rebuild, const char *destination)
{
    *rebuild = (struct rebuild){0};
    struct directory *directory = &rebuild->own_directory;
    bool exists;
    eh_status status = directory_open(directory, destination, true, &exists);
    if (status == EH_CORRUPT || (status == EH_OK && exists))
        return fail(EH_EXISTS, "'%s' already exists", destination);
    if (status != EH_OK)
        return fail(status, "cannot copy to '%s': %s", destination, eh_last_message());

    struct file log = {0};
    TRY(file_open(&log, directory->fd, "log", O_RDWR | O_CREAT));
    file_close(&log);
    TRY(lease_open(&rebuild->lease, directory->fd, true));
    status = lease_take(&rebuild->lease, LEASE_EXCLUSIVE, LEASE_ATTACHED, 1);
    if (status == EH_BUSY || (status == EH_OK && directory_has_store(directory)))
        return fail(EH_EXISTS, "another process is making a store at '%s'", destination);
    TRY(status);
    TRY(begin(rebuild, directory));
    return disk_flush_whole(directory->fd, ".", FLUSH_LOG_OF_COPY);
}

eh_status rebuild_in_place(struct rebuild *rebuild, struct txn *txn)
{
    *rebuild = (struct rebuild){0};
    struct attachment *attachment = txn->attachment;
    eh_status status = lease_take(&attachment->lease, LEASE_EXCLUSIVE, LEASE_ATTACHED, 1);
    if (status == EH_BUSY)
        return fail(EH_BUSY, "others are attached to the store; compacting needs it closed "
                             "everywhere, while copying does not");
    TRY(status);
    return begin(rebuild, &attachment->directory);
}

/* The old log's records do not chain from the new checkpoint, so it serves as an empty one. It need
 * only be as long as the new store's. */
static eh_status adopt(const struct directory *directory)
{
    struct file log = {0}, new_log = {0};
    uint64_t length = 0;
    eh_status status = file_open(&new_log, directory->fd, "next/log", O_RDONLY);
    if (status == EH_OK)
        status = file_length(&new_log, &length);
    file_close(&new_log);
    TRY(status);
    TRY(directory_adopt(directory));

    /* The store is whole by now; on a full disk it goes without these until it is next written. */
    if (directory_make_lock(directory) == EH_OK &&
        file_open(&log, directory->fd, "lock", O_RDWR) == EH_OK)
        disk_fill(&log, sizeof(struct control));
    file_close(&log);
    if (file_open(&log, directory->fd, "log", O_RDWR) == EH_OK && disk_fill(&log, length) == EH_OK)
        disk_truncate(&log, length);
    file_close(&log);
    return EH_OK;
}

eh_status rebuild_finish(struct rebuild *rebuild, eh_status status)
{
    if (status == EH_OK)
        status = adopt(rebuild->directory);
    if (status != EH_OK && rebuild->directory) {
        struct error cause = *error_last();
        directory_prepare(rebuild->directory, NULL);
        directory_unmake(rebuild->directory);
        *error_last() = cause;
    }
    lease_close(&rebuild->lease);
    directory_close(&rebuild->own_directory);
    return status;
}
