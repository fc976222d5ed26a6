#include "tap.h"

#include "store/base/geometry.h"
#include "store/os/cache_lines.h"

#include "children.h"
#include "fixture.h"
#include "wrapped.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

WRAPPED(getrandom);
WRAPPED(mmap);
WRAPPED(munmap);
WRAPPED(pwrite);
WRAPPED(writev);
WRAPPED(fdatasync);
WRAPPED(msync);

enum { MAPPINGS_MAX = 64, CACHE_LINE = 64 };
#define WHOLE_FILE ((struct extent){0, HEAP_MAX})

static uint64_t randomness;

/* The rest is the child's. */
static struct {
    struct action *action; /* NULL in the test itself */
    int socket;
    void (*work)(void *context);
    void *context;
    struct disk_event announced; /* the flush that the next msync is for */
    bool watching; /* for stores into mappings, by keeping their pages read-only until then */
    struct mapping {
        uint8_t *base;
        size_t size;
        ino_t inode;
    } mappings[MAPPINGS_MAX];
} child;

static struct tap *starting;

bool tap_mixes_builds;

void tap_seed(uint64_t seed)
{
    randomness = seed;
}

ssize_t __wrap_getrandom(void *buffer, size_t size, unsigned flags)
{
    (void)flags;
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)buffer)[i] = (uint8_t)random_next(&randomness);
    return (ssize_t)size;
}

static ino_t inode_of(int fd)
{
    struct stat status;
    REQUIRE(fstat(fd, &status) == 0);
    return status.st_ino;
}

static struct mapping *mapping_at(const void *address)
{
    for (struct mapping *m = child.mappings; m < child.mappings + MAPPINGS_MAX; m++)
        if ((uintptr_t)address - (uintptr_t)m->base < m->size)
            return m;
    return NULL;
}

static void note_dirty(ino_t inode, uint64_t offset, uint64_t size)
{
    struct action *action = child.action;
    REQUIRE(action->dirtied_count < TAP_RANGES_MAX);
    if (child.watching)
        action->dirtied[action->dirtied_count++] = (struct touch){inode, {offset, size}};
}

static void note_store(int number, siginfo_t *cause, void *context)
{
    (void)context;
    const struct mapping *mapping = mapping_at(cause->si_addr);
    if (!mapping) {
        signal(number, SIG_DFL);
        return;
    }
    uint64_t size = (uint64_t)getpagesize();
    uint64_t page = round_down((uint64_t)((uint8_t *)cause->si_addr - mapping->base), size);
    note_dirty(mapping->inode, page, size);
    mprotect(mapping->base + page, size, PROT_READ | PROT_WRITE);
}

static void watch_stores(void)
{
    child.watching = true;
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = note_store, .sa_flags = SA_SIGINFO},
              NULL);
    for (struct mapping *m = child.mappings; m < child.mappings + MAPPINGS_MAX; m++)
        if (m->size)
            REQUIRE(mprotect(m->base, m->size, PROT_READ) == 0);
}

void *__wrap_mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    void *base = __real_mmap(address, size, protection, flags, fd, offset);
    if (!child.action || base == MAP_FAILED || fd < 0 || !(flags & MAP_SHARED) ||
        !(protection & PROT_WRITE))
        return base;
    struct mapping *mapping = child.mappings;
    while (mapping->size)
        REQUIRE(++mapping < child.mappings + MAPPINGS_MAX);
    *mapping = (struct mapping){base, size, inode_of(fd)};
    REQUIRE(!child.watching || mprotect(base, size, PROT_READ) == 0);
    return base;
}

int __wrap_munmap(void *base, size_t size)
{
    struct mapping *mapping = mapping_at(base);
    if (mapping)
        mapping->size = 0;
    return __real_munmap(base, size);
}

static int ask(int fd, const char *name, bool can_fail, bool is_flush, int site)
{
    struct action *action = child.action;
    action->is_flush = is_flush;
    action->can_fail = can_fail;
    action->site = site;
    action->inode = inode_of(fd);
    snprintf(action->name, sizeof action->name, "%s", name);
    int code;
    REQUIRE(write(child.socket, "", 1) == 1 && read(child.socket, &code, sizeof code) > 0);
    action->dirtied_count = 0;
    if (code && is_flush)
        watch_stores();
    return code;
}

static void add_flushed(uint64_t offset, uint64_t size, uint64_t unit)
{
    struct action *action = child.action;
    uint64_t start = round_down(offset, unit);
    REQUIRE(action->flushed_count < TAP_RANGES_MAX);
    action->flushed[action->flushed_count++] =
        (struct extent){start, round_up(offset + size, unit) - start};
}

#ifndef EVERHEAP_NO_PMEM
WRAPPED(pmem_flush);

void __wrap_pmem_flush(const void *address, size_t size)
{
    const struct mapping *mapping = mapping_at(address);
    if (mapping)
        add_flushed((uint64_t)((const uint8_t *)address - mapping->base), size, CACHE_LINE);
}
#endif

/* On persistent memory the cache lines have been named already. */
static int ask_to_flush(int fd, const char *name, int site, struct extent range)
{
    if (child.action->flushed_count == 0)
        add_flushed(range.offset, range.size, PAGE);
    int code = ask(fd, name, true, true, site);
    child.action->flushed_count = 0;
    return code;
}

/* Only the model's disk matters, so a flush that is granted need not be made. One by msync is
 * asked for when the call comes, so that the model gets the range that the kernel would. */
static int observe(const struct disk_event *event)
{
    if (event->action != DISK_FLUSH && event->action != DISK_SYNC)
        return ask(event->fd, event->name, event->action != DISK_WRITE, false, FLUSH_NONE);
    if (event->action == DISK_FLUSH && child.action->flushed_count == 0) {
        child.announced = *event;
        return 0;
    }
    int code = ask_to_flush(event->fd, event->name, (int)event->site, WHOLE_FILE);
    return code ? code : DISK_OMIT;
}

static int result_of(int code)
{
    errno = code;
    return code ? -1 : 0;
}

int __wrap_msync(void *address, size_t size, int flags)
{
    if (!child.action)
        return __real_msync(address, size, flags);
    const struct disk_event *event = &child.announced;
    const struct mapping *mapping = mapping_at(address);
    REQUIRE(mapping && mapping->inode == inode_of(event->fd));
    REQUIRE(flags == MS_SYNC && (uintptr_t)address % (uintptr_t)getpagesize() == 0);
    struct extent range = {(uint64_t)((uint8_t *)address - mapping->base), size};
    return result_of(ask_to_flush(event->fd, event->name, (int)event->site, range));
}

int __wrap_fdatasync(int fd)
{
    return child.action ? result_of(ask_to_flush(fd, "index", SITE_LMDB_PAGES, WHOLE_FILE)) : 0;
}

ssize_t __wrap_pwrite(int fd, const void *data, size_t size, off_t offset)
{
    if (!child.action)
        return __real_pwrite(fd, data, size, offset);
    REQUIRE(!(fcntl(fd, F_GETFL) & O_DSYNC)); /* which would be a flush that the model lacks */
    if (result_of(ask(fd, "index", true, false, FLUSH_NONE)))
        return -1;
    ssize_t written = __real_pwrite(fd, data, size, offset);
    note_dirty(inode_of(fd), (uint64_t)offset, size);
    if (size < PAGE && result_of(ask(fd, "index", true, false, SITE_LMDB_META)))
        return -1;
    return written;
}

ssize_t __wrap_writev(int fd, const struct iovec *parts, int count)
{
    if (!child.action)
        return __real_writev(fd, parts, count);
    if (result_of(ask(fd, "index", true, false, FLUSH_NONE)))
        return -1;
    off_t offset = lseek(fd, 0, SEEK_CUR);
    ssize_t written = __real_writev(fd, parts, count);
    note_dirty(inode_of(fd), (uint64_t)offset, (uint64_t)written);
    return written;
}

static void run_child(int after_failure)
{
    close(starting->socket);
    child.action = starting->action;
    disk_observer = observe;
    if (after_failure)
        watch_stores();
    child.work(child.context);
    /* The last action carries the last news of dirtied pages. */
    ask(child.socket, "", false, false, FLUSH_NONE);
}

void tap_start(struct tap *tap, void (*work)(void *context), void *context, bool after_failure)
{
    int sockets[2];
    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets) == 0);
    tap->action =
        mmap(NULL, sizeof *tap->action, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    REQUIRE(tap->action != MAP_FAILED);
    tap->socket = sockets[0];
    child.socket = sockets[1];
    child.work = work;
    child.context = context;
    starting = tap;
    file_pretend_pmem ^= tap_mixes_builds;
    tap->child = spawn(run_child, after_failure);
    starting = NULL;
    close(sockets[1]);
    /* The child goes on with the old sequence. */
    randomness = random_next(&randomness);
}

static void finish(struct tap *tap)
{
    close(tap->socket);
    munmap(tap->action, sizeof *tap->action);
}

bool tap_next(struct tap *tap)
{
    char byte;
    if (read(tap->socket, &byte, 1) == 1)
        return true;
    finish(tap);
    join(tap->child);
    return false;
}

void tap_answer(struct tap *tap, int code)
{
    REQUIRE(write(tap->socket, &code, sizeof code) == sizeof code);
}

void tap_kill(struct tap *tap)
{
    kill_child(tap->child);
    finish(tap);
}
