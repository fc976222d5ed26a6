/*
 * Readers that write nothing, not even a slot. A guest pins with file locks, at a few system calls
 * for each transaction. While members are attached it follows their head. While none is, it reads
 * the log for itself; and if a power cut left the heap without some logged blocks, it restores them
 * in a private mapping.
 */
#pragma once

#include "store/log/snapshot.h"

eh_status guest_pin(struct snapshot *self);
void guest_unpin(struct snapshot *self);
