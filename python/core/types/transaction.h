/* Blocks as Python's context managers: what read() and write() return, and the package's own. */
#pragma once

#include "python/core/transactions/with_block.h"

extern PyTypeObject TransactionType;
extern PyMethodDef transaction_functions[];
