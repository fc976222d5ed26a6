/* Telling the caller how far long work has got. */
#ifndef RUNTIME_OBJECTS_PROGRESS_H
#define RUNTIME_OBJECTS_PROGRESS_H

#include "store/heap/txn.h"

struct meter {
    const eh_progress *progress;
    const char *stage;
    uint64_t done, total;
};

static inline void meter_start(struct meter *meter, const char *stage, uint64_t total)
{
    *meter = (struct meter){meter->progress, stage, 0, total};
}

/* Counts one step. A wish to stop spoils the transaction, which ends every loop. */
static inline void meter_step(struct meter *meter, struct txn *txn)
{
    const eh_progress *progress = meter->progress;
    if (unlikely(meter->done++ % 65536 == 0) && progress && progress->report && !txn->failure &&
        !progress->report(progress->context, meter->stage, meter->done - 1, meter->total))
        txn_spoil(txn, fail(EH_INTERRUPTED, "stopped while %s", meter->stage));
}

#endif
