/*
 * Making and ending an attachment: opening the files, making them if there are none, and joining
 * the members or else being the first, who recovers the store.
 */
#ifndef STORE_OPEN_ATTACH_H
#define STORE_OPEN_ATTACH_H

#include "store/open/client.h"
#include "store/sharing/attachment.h"

/* What a new store starts with. */
struct seed {
    const struct client *client;
    uint64_t secret; /* 0 for a random one */
    uint64_t commit;
    const struct directory *within; /* what the path is relative to, or NULL */
};

/* `flags` are eh_open's. `seed` is used if the store has to be made. */
eh_status attachment_open(const char *path, unsigned flags, const struct seed *seed,
                          struct attachment **attachment);
/* Every slot has been released. Also takes one inherited through fork. */
void attachment_close(struct attachment *attachment);

/* Has LMDB open its file for a writable attachment, while the process is sure to be allowed to. */
eh_status attachment_open_environment(struct attachment *attachment);

/* The steps of attaching once `log` is open, for inheritance.c: file locks, the one that keeps
 * compaction away, and the rest. A reader that was to be a member may end up a guest. */
eh_status attachment_open_locks(struct attachment *attachment, bool member);
eh_status attachment_announce(struct attachment *attachment);
eh_status attachment_join(struct attachment *attachment, bool member, const struct seed *seed);

#endif
