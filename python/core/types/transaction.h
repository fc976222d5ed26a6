/* Blocks as Python's context managers. */
#ifndef PYTHON_TYPES_TRANSACTION_H
#define PYTHON_TYPES_TRANSACTION_H

#include "python/core/transactions/with_block.h"

extern PyTypeObject TransactionType;
extern PyMethodDef transaction_functions[];

#endif
