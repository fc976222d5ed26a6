/* Writes a store as an export. Objects are numbered as a breadth-first walk from the roots meets
 * them, and written in that order, so equal stores give equal exports. */
#pragma once

#include <everheap.h>

/* To stdout, where a failure shows as the stream's error. */
void export_write(eh_txn *txn);
