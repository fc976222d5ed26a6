#include "store/os/lmdb_environment.h"

#include "store/base/arithmetic.h"
#include "store/os/process.h"

#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

eh_status lmdb_check_version(void)
{
    int major, minor, patch;
    mdb_version(&major, &minor, &patch);
    if (major == 0 && minor == 9)
        return EH_OK;
    return fail(EH_UNSUPPORTED,
                "this process has loaded LMDB %d.%d.%d, but stores are in the format of LMDB 0.9; "
                "link or load 0.9 in its place, or use Everheap's wheel, which has its own",
                major, minor, patch);
}

eh_status index_failed(int code)
{
    if (code > 0)
        return fail_system(code, "cannot use the file 'index'");
    return fail(EH_CORRUPT, "the file 'index' is damaged: %s", mdb_strerror(code));
}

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

static eh_status watch_descriptors(struct lmdb_environment *self, const struct file *file)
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

static eh_status open_at(struct lmdb_environment *self, const char *path, const struct file *file)
{
    TRY_LMDB(mdb_env_create(&self->handle));
    mdb_env_set_maxdbs(self->handle, 1);
    mdb_env_set_mapsize(self->handle, MIB);
    int code = mdb_env_open(self->handle, path, MDB_NOSUBDIR | MDB_NOLOCK | MDB_NOMETASYNC, 0666);
    eh_status status = code ? index_failed(code) : watch_descriptors(self, file);
    if (status != EH_OK)
        mdb_env_close(self->handle);
    return status;
}

static eh_status replace_environment(struct lmdb_environment *self, const char *path,
                                     const struct file *file)
{
    struct plugs plugs;
    TRY_LMDB(descriptors_plug(&plugs));
    struct lmdb_environment fresh = {.identity = file->identity};
    eh_status status = open_at(&fresh, path, file);
    if (status == EH_OK) {
        lmdb_environment_close(self);
        *self = fresh;
    }
    descriptors_unplug(&plugs);
    return status;
}

eh_status lmdb_environment_open(struct lmdb_environment *self, const struct directory *directory,
                                const struct file *file)
{
    int fd = file_fd(file);
    if (fd < 0)
        return index_failed(EBADF);
    /* LMDB would make a file where there is none. */
    char path[PATH_MAX + 16];
    snprintf(path, sizeof path, "%s", descriptor_path(fd).text);
    if (!is_on(AT_FDCWD, path, file)) {
        snprintf(path, sizeof path, "%s/%s", directory->path, file->name);
        if (!is_on(AT_FDCWD, path, file))
            return fail_system(ENOENT, "without /proc, LMDB cannot open a store that has moved");
    }

    /* Another thread may close a standard descriptor just before LMDB opens. */
    for (int attempts = 8;;) {
        eh_status status = replace_environment(self, path, file);
        if (!failed_with(status, ESTALE) || --attempts == 0)
            return status;
    }
}

static bool has_descriptors(const struct lmdb_environment *self)
{
    struct file_identity identity;
    if (descriptor_number(self->spare) < 0)
        return false;
    return file_identify(self->pages_fd, "", &identity) ? same_identity(identity, self->identity)
                                                        : errno != EBADF;
}

/* LMDB would close its numbers whoever has them now, so then its memory is left lying. So it is if
 * the thread that was using it is no more, having been cancelled or left behind by a fork. */
void lmdb_environment_close(struct lmdb_environment *self)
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
    *self = (struct lmdb_environment){0};
    process_unlock();
}

static uint64_t map_size_of(const struct lmdb_environment *self)
{
    MDB_envinfo information;
    mdb_env_info(self->handle, &information);
    return information.me_mapsize;
}

eh_status lmdb_environment_use(struct lmdb_environment *self, const struct directory *directory,
                               const struct file *file, uint64_t map_size)
{
    if (!self->handle || self->in_use || !has_descriptors(self))
        TRY(lmdb_environment_open(self, directory, file));
    self->in_use = true;
    int code = map_size_of(self) >= map_size
                   ? 0
                   : mdb_env_set_mapsize(self->handle, round_up(map_size, MIB));
    if (code) { /* which has left LMDB without any mapping */
        self->in_use = false;
        lmdb_environment_close(self);
        return index_failed(code);
    }
    file_deflect_writes(self->pages_fd, file->system, false);
    return EH_OK;
}

void lmdb_environment_rest(struct lmdb_environment *self, const struct file *file)
{
    file_deflect_writes(self->pages_fd, file->system, true);
    self->in_use = false;
}

/* A write past the limit on file size raises SIGXFSZ, even within the file, and one across it is
 * cut short, which LMDB calls EIO. */
eh_status lmdb_environment_write(const struct lmdb_environment *self,
                                 eh_status (*work)(void *context), void *context)
{
    if (process_file_size_limit() >= map_size_of(self))
        return work(context);

    sigset_t signal, before;
    sigemptyset(&signal);
    sigaddset(&signal, SIGXFSZ);
    pthread_sigmask(SIG_BLOCK, &signal, &before);
    eh_status status = work(context);
    if (status == EH_FULL)
        sigtimedwait(&signal, NULL, &(struct timespec){0});
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return failed_with(status, EIO) ? index_failed(EFBIG) : status;
}
