/* The store that a fuzzer works in. It is removed when the process ends. */
#pragma once

#include <everheap.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* A write transaction on an empty store. */
eh_txn *fuzz_begin(void);
/* Commits it, aborts the process unless the store passes its check, and discards the store. */
void fuzz_commit_and_check(eh_txn *txn);
