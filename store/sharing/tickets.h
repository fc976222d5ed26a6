/*
 * Which of the commits in the log are sure to stand.
 *
 * A writer appends its record and leaves the lock before the flush, so the next may build on a
 * commit that can yet fail. Each commit has a ticket: its number, plus that of the commits voided
 * so far, so no two have the same. One word says up to which ticket they are granted. A flush
 * grants all that were written before it began. A commit that needs no flush grants itself, once
 * those below it that do are granted. Only what is granted is ever made the head.
 *
 * A failed flush freezes that word, so a commit is either granted or voided and never both. The
 * next holder of the writer lock voids the rest, and tells each of their slots.
 */
#pragma once

#include "store/sharing/control.h"

#define TICKETS_FROZEN UINT64_C(1) /* in the control's `granted`, below the ticket */

/* What a write transaction waits for, before it is over. */
struct claim {
    uint64_t commit, ticket;
    uint64_t needs; /* the ticket up to which the log must be flushed */
    bool is_own;    /* else it only looked */
};

enum outlook { CLAIM_GRANTED, CLAIM_NEEDS_FLUSH, CLAIM_FAILED };

/* Makes the claim's commit the head, if that may be done and it is not past. Needs no lock. */
enum outlook tickets_redeem(struct control *control, struct slot *slot, const struct claim *claim);

/* Around a flush of the log: the first gives what the second takes. Neither needs the lock. False
 * if they are frozen, since the flush then proves nothing. */
uint64_t tickets_before_flush(const struct control *control);
bool tickets_after_flush(struct control *control, uint64_t ticket);
/* In place of the second. `code` is the errno value. */
void tickets_freeze(struct control *control, int code);

static inline bool tickets_are_frozen(const struct control *control)
{
    return atomic_load(&control->granted) & TICKETS_FROZEN;
}

/* ---- For the holder of the writer lock ---- */

/* The last commit in the log, and the last that is known to be on the disk. */
uint64_t tickets_last_written(const struct control *control);
uint64_t tickets_last_flushed(const struct control *control);

/* For a record that has been written whole. */
void tickets_issue(struct control *control, bool durable);
/* On the last commit in the log. */
struct claim tickets_claim(const struct control *control, struct slot *slot, bool is_own);
/* Makes the last granted commit the head. */
void tickets_show_granted(struct control *control);
/* If they are frozen: makes the last granted commit the last in the log, and thaws them. It may
 * stop anywhere, and be done again. The caller then takes the records away. */
void tickets_void(struct control *control);
