/*
 * One number, kept in every way that a store can change: in names that come and go, in old words,
 * and in small and large blocks that are replaced. A snapshot that mixes two commits shows two.
 * These functions use no global state, so any thread may call them.
 */
#pragma once

#include <everheap.h>

/* 0 in an empty store. Fails the test unless all the copies agree. */
int64_t ledger_read(eh_txn *within);
void ledger_write(eh_txn *within, int64_t value);

/* Each of these is a transaction of its own. */
int64_t ledger_value(eh_store *opened);
/* Adds one `times` times, with a checkpoint after every third. */
void ledger_advance(eh_store *opened, int times);
