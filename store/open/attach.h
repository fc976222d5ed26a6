/*
 * Making and ending an attachment: opening the files, making them if there are none, and joining
 * the members or else being the first, who recovers the store.
 */
#pragma once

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

/* A forked child keeps its parent's files and mappings, so neither the path nor its permissions
 * matter. It holds no lock until it first uses the store, since most children never do. */

/* At once, when the inherited file locks have been closed: leaves the store to the parent, but
 * opens what the child will need, while it still has its parent's privileges. */
void attachment_inherit(struct attachment *attachment);
/* Later: attaches the child to the very files that its parent had. It may replace `*attachment`,
 * and can be tried again after a failure. */
eh_status attachment_resume(struct attachment **attachment);
