/*
 * Preloaded, this shows a program, LMDB and libpmem the pages of a kernel that has PAGE_BYTES in
 * each. Mappings are aligned and rounded as there, and a call that such a kernel would refuse
 * aborts, since the caller may not look at the result. The page cache keeps its own size.
 */
#include <dlfcn.h>
#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef PAGE_BYTES
#define PAGE_BYTES (64 * 1024)
#endif

#pragma GCC visibility push(default)

static size_t whole_pages(size_t size)
{
    return (size + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES;
}

static void require_aligned(const char *call, uintptr_t place)
{
    if (place % PAGE_BYTES == 0)
        return;
    fprintf(stderr, "%s: %#lx is not the start of a page of %d bytes\n", call, place, PAGE_BYTES);
    abort();
}

static int on_pages(const char *call, long number, void *address, size_t size, int argument)
{
    require_aligned(call, (uintptr_t)address);
    return (int)syscall(number, address, whole_pages(size), argument);
}

static char *map(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    return (char *)syscall(SYS_mmap, address, size, protection, flags, fd, offset);
}

int getpagesize(void)
{
    return PAGE_BYTES;
}

long sysconf(int name)
{
    long (*real)(int) = (long (*)(int))dlsym(RTLD_NEXT, "sysconf");
    return name == _SC_PAGESIZE ? PAGE_BYTES : real(name);
}

void *mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    require_aligned("mmap", (uintptr_t)offset);
    if (flags & MAP_SYNC) { /* beside MAP_FIXED, qemu would drop it and report success */
        errno = EOPNOTSUPP;
        return MAP_FAILED;
    }
    size = whole_pages(size);
    if (flags & MAP_FIXED) {
        require_aligned("mmap", (uintptr_t)address);
        return map(address, size, protection, flags, fd, offset);
    }
    char *room = map(NULL, size + PAGE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (room == MAP_FAILED)
        return room;
    size_t before = whole_pages((uintptr_t)room) - (uintptr_t)room;
    char *base = map(room + before, size, protection, flags | MAP_FIXED, fd, offset);
    int code = errno;
    if (base == MAP_FAILED) {
        syscall(SYS_munmap, room, size + PAGE_BYTES);
    } else {
        syscall(SYS_munmap, room, before);
        syscall(SYS_munmap, base + size, PAGE_BYTES - before);
    }
    errno = code;
    return base;
}

void *mmap64(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    return mmap(address, size, protection, flags, fd, offset);
}

int munmap(void *address, size_t size)
{
    return on_pages("munmap", SYS_munmap, address, size, 0);
}

int mprotect(void *address, size_t size, int protection)
{
    return on_pages("mprotect", SYS_mprotect, address, size, protection);
}

int madvise(void *address, size_t size, int advice)
{
    return on_pages("madvise", SYS_madvise, address, size, advice);
}

int msync(void *address, size_t size, int flags)
{
    return on_pages("msync", SYS_msync, address, size, flags);
}
