/*
 * A transaction context as the other processes know it: by a slot if it is a member's, and by file
 * locks of its own if it is a guest's.
 */
#pragma once

#include "store/sharing/attachment.h"

struct peer {
    struct attachment *attachment;
    struct slot *slot;   /* NULL for a guest */
    uint64_t checked_at; /* the tick at which a member last looked at its file locks */
    /* A guest's. The attachment's locks will not do, since those of one set merge. */
    struct file_locks locks;
    struct file lock_file;
};

eh_status peer_join(struct peer *peer, struct attachment *attachment);
void peer_leave(struct peer *peer);

/* False if others have cleared the member's slot, or the file `lock` was overwritten. Nothing that
 * is shared may then be touched. */
static inline bool peer_has_slot(const struct peer *peer)
{
    return atomic_load_explicit(&peer->slot->owner, memory_order_relaxed) ==
           peer->attachment->token;
}

__attribute__((noinline)) eh_status peer_recheck_slowly(struct peer *peer, bool writing);

/* Whether the others still count on this member. File locks without an anchor are asked about each
 * time for a writer, and once in a tick of the clock for a reader. */
static inline eh_status peer_recheck(struct peer *peer, bool writing)
{
    if (likely(peer_has_slot(peer) && peer->attachment->locks.anchor))
        return EH_OK;
    return peer_recheck_slowly(peer, writing);
}

/* What the members share, to read; NULL if none is attached. */
const struct control *peer_control(struct peer *peer);
/* As eh_next_peer. */
eh_status peer_next(struct peer *self, uint64_t *cursor, eh_peer *peer);

/* A guest's pin. */
eh_status peer_lock_range(struct peer *peer, uint64_t start, uint64_t size);
/* Pins a transaction of LMDB's: see index_reader.h. */
eh_status peer_pin_lookup(struct peer *peer, uint64_t id);
void peer_unpin_lookup(struct peer *peer);
