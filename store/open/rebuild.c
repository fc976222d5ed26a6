#include "store/open/rebuild.h"

#include "store/os/disk.h"
#include "store/os/permissions.h"

/* The files in `next/` follow the umask until they are whole, so it is private; but those who
 * may write a store that is being compacted must be able to clear it away if we die. */
static eh_status begin(struct rebuild *rebuild, const struct directory *directory,
                       const struct file *log)
{
    rebuild->directory = directory;
    rebuild->log = log;
    TRY(directory_prepare(directory));
    int fd = directory_fd(directory);
    TRY(directory_make_next(directory, S_IRWXU));
    if (directory == &rebuild->own_directory)
        return EH_OK;
    mode_t others = permissions_lacking(file_fd(&rebuild->source->heap), S_IROTH | S_IWOTH);
    return permissions_copy(fd, fd, REBUILD_PATH, others, S_IRWXU);
}

eh_status rebuild_as_new(struct rebuild *rebuild, const struct attachment *source,
                         const char *destination)
{
    *rebuild = (struct rebuild){.source = source};
    struct directory *directory = &rebuild->own_directory;
    bool exists = path_is_file(destination);
    eh_status status = exists ? EH_OK : directory_open(directory, NULL, destination, true, &exists);
    if (status == EH_CORRUPT || (status == EH_OK && exists))
        return fail(EH_EXISTS, "'%s' already exists", destination);
    if (status != EH_OK)
        return fail(status, "cannot copy to '%s': %s", destination, eh_last_message());

    int fd = directory_fd(directory);
    TRY(file_open(&rebuild->own_log, fd, "log", O_RDWR | O_CREAT));
    TRY(locks_open(&rebuild->locks, &rebuild->own_log, fd, true));
    status = locks_take(&rebuild->locks, LOCK_EXCLUSIVE, RANGE_ATTACHED, 1);
    if (status == EH_OK)
        status = directory_has_store(directory, &exists);
    if (status == EH_BUSY || exists)
        return fail(EH_EXISTS, "another process is making a store at '%s'", destination);
    TRY(status);
    /* Before `next` is made: see os/directory.c. */
    status = disk_flush_whole(fd, ".", FLUSH_LOG_OF_COPY);
    rebuild->directory = directory;
    return status == EH_OK ? begin(rebuild, directory, &rebuild->own_log) : status;
}

/* A new file would take the place of a symbolic link, and not of what that leads to. And a log with
 * two names would be left serving two heaps. */
static eh_status refuse_links(const struct attachment *attachment)
{
    static const char advice[] = "so the store cannot be compacted in place; copy it instead";
    const char *replaced[] = {attachment->heap.name, attachment->index.name};
    for (size_t i = 0; i < 2; i++) {
        bool is_link;
        TRY(directory_has_link(&attachment->directory, replaced[i], &is_link));
        if (is_link)
            return fail(EH_UNSUPPORTED, "'%s' is a symbolic link, %s", replaced[i], advice);
    }
    struct file_measures log;
    TRY(file_measure(&attachment->log, &log));
    if (log.links > 1)
        return fail(EH_UNSUPPORTED, "'log' has a hard link elsewhere, %s", advice);
    return EH_OK;
}

eh_status rebuild_in_place(struct rebuild *rebuild, struct attachment *attachment)
{
    *rebuild = (struct rebuild){.source = attachment};
    TRY(refuse_links(attachment));
    eh_status status = locks_take(&attachment->locks, LOCK_EXCLUSIVE, RANGE_ATTACHED, 1);
    if (status == EH_BUSY)
        return fail(EH_BUSY, "others are attached to the store; compacting needs it closed "
                             "everywhere, while copying does not");
    TRY(status);
    return begin(rebuild, &attachment->directory, &attachment->log);
}

/* A directory that was there before keeps its own permissions. The files in it then shut out those
 * whom the source's directory does. */
static eh_status copy_permissions(const struct rebuild *rebuild)
{
    const struct attachment *source = rebuild->source;
    int fd = directory_fd(rebuild->directory), model = directory_fd(&source->directory);
    bool is_copy = rebuild->directory == &rebuild->own_directory, made = rebuild->directory->made;
    mode_t without = is_copy && !made ? permissions_lacking(model, S_IXOTH) : 0;
    if (is_copy && made)
        TRY(permissions_copy(model, fd, ".", 0, S_IRWXU));
    if (is_copy)
        TRY(permissions_copy(file_fd(&source->log), fd, "log", without, 0));
    TRY(permissions_copy(file_fd(&source->heap), fd, "next/heap", without, 0));
    TRY(permissions_copy(file_fd(&source->index), fd, PENDING_INDEX, without, 0));
    TRY(permissions_copy(file_fd(&source->log), fd, "next/log", without, 0));
    /* Readers must be able to find a pending index. */
    return permissions_copy(fd, fd, REBUILD_PATH, 0, S_IRWXU);
}

static void add_lock(const struct directory *directory, const struct file *model)
{
    struct file lock = {0};
    if (directory_make_lock(directory, model) == EH_OK &&
        file_open(&lock, directory_fd(directory), "lock", O_RDWR) == EH_OK)
        disk_fill(&lock, 0, sizeof(struct control));
    file_close(&lock);
}

/* The old log's records do not chain from the new checkpoint, so it serves as an empty one. It need
 * only be as long as the new store's. */
static eh_status adopt(const struct rebuild *rebuild)
{
    const struct directory *directory = rebuild->directory;
    uint64_t log_length;
    TRY(directory_length_of(directory, "next/log", &log_length));
    TRY(copy_permissions(rebuild));
    TRY(directory_adopt(directory));

    /* The store is whole by now; on a full disk it goes without these until it is next written. */
    add_lock(directory, rebuild->log);
    if (disk_fill(rebuild->log, 0, log_length) == EH_OK)
        disk_truncate(rebuild->log, log_length);
    return EH_OK;
}

eh_status rebuild_finish(struct rebuild *rebuild, eh_status status)
{
    if (status == EH_OK)
        status = adopt(rebuild);
    if (status != EH_OK && rebuild->directory) {
        struct error cause = *error_last();
        directory_prepare(rebuild->directory);
        directory_unmake(rebuild->directory);
        error_restore(&cause);
    }
    locks_close(&rebuild->locks);
    file_close(&rebuild->own_log);
    directory_close(&rebuild->own_directory);
    return status;
}
