#include "store/os/file_system.h"

#include "store/base/arithmetic.h"

#include <linux/magic.h>
#include <sys/vfs.h>
#include <unistd.h>

eh_status file_system_of(int fd, struct file_system *system)
{
    static const struct {
        uint32_t magic;
        const char *name;
    } remote[] = {{NFS_SUPER_MAGIC, "NFS"}, {SMB_SUPER_MAGIC, "SMB"}, {0xff534d42, "CIFS"},
                  {0xfe534d42, "SMB2"},     {AFS_SUPER_MAGIC, "AFS"}, {0x6b414653, "AFS"},
                  {0x00c36400, "Ceph"},     {0x0bd00bd0, "Lustre"},   {0x73757245, "Coda"},
                  {0x7461636f, "OCFS2"},    {0x01161970, "GFS2"},     {0x47504653, "GPFS"}};
    struct statfs status;
    uint32_t kind = fstatfs(fd, &status) == 0 ? (uint32_t)status.f_type : 0;
    for (size_t i = 0; i < sizeof remote / sizeof *remote; i++)
        if (kind == remote[i].magic)
            return fail(EH_UNSUPPORTED,
                        "it is on a network file system (%s), where hosts share no memory",
                        remote[i].name);

    system->layered = kind == OVERLAYFS_SUPER_MAGIC;
    system->in_memory = kind == TMPFS_MAGIC;
    system->local = system->layered || system->in_memory || kind == EXT4_SUPER_MAGIC ||
                    kind == XFS_SUPER_MAGIC || kind == BTRFS_SUPER_MAGIC ||
                    kind == F2FS_SUPER_MAGIC;
    return EH_OK;
}

/* It is what one page table maps, but no more than 2^11 pages: 2 MiB with pages of 4 KiB. */
uint64_t largest_folio(struct file_system system)
{
    uint64_t page = (uint64_t)sysconf(_SC_PAGESIZE);
    return system.in_memory ? page : page * smaller(page / sizeof(uint64_t), 2048);
}
