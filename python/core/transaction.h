/* Blocks as Python's context managers. */
#ifndef EVERHEAP_PYTHON_TRANSACTION_H
#define EVERHEAP_PYTHON_TRANSACTION_H

#include "block.h"

extern PyTypeObject TransactionType;
extern PyMethodDef transaction_functions[];

#endif
