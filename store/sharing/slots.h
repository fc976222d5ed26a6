/*
 * The slots in `lock`: one for each transaction context of each member. A slot's owner holds a
 * file lock on its byte, so whoever can take that byte knows that the owner is dead, and clears up.
 */
#pragma once

#include "store/sharing/attachment.h"

eh_status slot_claim(struct attachment *attachment, struct slot **slot);
void slot_release(struct attachment *attachment, struct slot *slot);

/* Whether a slot has a living owner. A dead one's slot is freed, and its writer lock. */
bool slot_is_live(struct attachment *attachment, struct slot *slot);
/* Whether the attachment with this token is still there. */
bool slots_know(struct attachment *attachment, uint64_t token);

/* The oldest commit that a living member or a guest pins; or `limit` if that is older. */
uint64_t slots_oldest_snapshot(struct attachment *attachment, uint64_t limit);
/* Whether one of them pins any LMDB transaction but `id`. */
bool slots_pin_other_lookup(struct attachment *attachment, uint64_t id);
