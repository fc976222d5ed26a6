/*
 * Putting things right after a crash.
 *
 * The first opener finds the end of the log and restores the logged blocks; that is enough for
 * readers, and flushes nothing. Before anything is allocated, the next writer settles the store:
 * it makes the disk, and the shared history, agree with the commits that have tickets. It does the
 * same after a writer died in a commit or a checkpoint, and after a flush failed.
 */
#pragma once

#include "store/log/snapshot.h"

struct survey {
    struct log_view log;
    struct position head; /* after the last whole record */
    uint64_t heap_length;
    bool heap_is_whole; /* it is long enough, and has every block that was logged */
    bool heap_was_cut;  /* it is shorter than any power cut could have left it */
};

eh_status recovery_survey(struct attachment *attachment, const struct position *from,
                          struct survey *survey);
/* Fails if a file has been truncated. Nobody was writing while the survey was made. */
eh_status recovery_judge(const struct checkpoint *checkpoint, const struct survey *survey);

/* Rebuilds `control`, with nobody else attached. A reader that would have to write to the heap
 * leaves it invalid, and sets `*recovered` to false. */
eh_status recovery_run(struct attachment *attachment, struct control *control,
                       uint64_t length_at_rest, bool *recovered);

/* The holder of the writer lock goes between these while a death or a failure would leave work half
 * done. After a failure it does not leave. Only the next holder looks, so the first store need only
 * come before the work in this process's own order. */
static inline void recovery_enter_risk(struct control *control)
{
    atomic_store_explicit(&control->unsettled, true, memory_order_relaxed);
    atomic_signal_fence(memory_order_seq_cst);
}

static inline void recovery_leave_risk(struct control *control)
{
    atomic_store_explicit(&control->unsettled, false, memory_order_release);
}

/* Settles the store if need be, with the writer lock held, and brings the snapshot up to date. */
eh_status recovery_before_write(struct snapshot *self);
/* Tries to settle at once, and leaves the last error as it is. Were that left to the next writer,
 * the kernel might drop the unwritten pages first, or the next opener recover a commit that was
 * reported as failed. */
void recovery_after_failure(struct snapshot *self);
