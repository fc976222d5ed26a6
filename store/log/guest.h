/*
 * Readers that write nothing, not even a slot. A guest pins with leases, at a few system calls for
 * each transaction. While members are attached it follows their head. While none is, it reads the
 * log for itself; and if a power cut left the heap without some logged blocks, it restores them in
 * a private mapping.
 */
#ifndef STORE_LOG_GUEST_H
#define STORE_LOG_GUEST_H

#include "store/heap/txn.h"

struct guest {
    struct lease lease; /* its own, since the locks of one lease merge */
    struct file lock;
    uint8_t *private_heap;
    uint64_t private_size;
};

eh_status guest_attach(struct txn *txn);
void guest_detach(struct txn *txn);

/* What the members share, to read; NULL if none is attached. */
const struct control *guest_control(struct txn *txn);

eh_status guest_pin(struct txn *txn);
void guest_unpin(struct txn *txn);
eh_status guest_pin_lookup(struct txn *txn, uint64_t id);
void guest_unpin_lookup(struct txn *txn);

#endif
