/* The primitives of dict and set views. */
#ifndef EVERHEAP_PYTHON_TABLE_H
#define EVERHEAP_PYTHON_TABLE_H

#include "view.h"

extern PyTypeObject TableViewType; /* the base of the other two */
extern PyTypeObject DictViewType;
extern PyTypeObject SetViewType;

#endif
