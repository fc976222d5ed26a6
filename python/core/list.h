/* The primitives of list and deque views. */
#ifndef EVERHEAP_PYTHON_LIST_H
#define EVERHEAP_PYTHON_LIST_H

#include "view.h"

extern PyTypeObject ListViewType;

#endif
