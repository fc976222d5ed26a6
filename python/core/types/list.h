/* The primitives of list and deque views. */
#ifndef PYTHON_TYPES_LIST_H
#define PYTHON_TYPES_LIST_H

#include "python/core/views/view.h"

extern PyTypeObject ListViewType;

#endif
