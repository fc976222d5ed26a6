/* Blocks as Python's context managers: what read() and write() return, and the package's own. */
#ifndef PYTHON_TYPES_TRANSACTION_H
#define PYTHON_TYPES_TRANSACTION_H

#include "python/core/transactions/with_block.h"

extern PyTypeObject TransactionType;
extern PyMethodDef transaction_functions[];

#endif
