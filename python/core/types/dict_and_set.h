/* The primitives of dict and set views. */
#ifndef PYTHON_TYPES_DICT_AND_SET_H
#define PYTHON_TYPES_DICT_AND_SET_H

#include "python/core/views/view.h"

extern PyTypeObject TableViewType; /* the base of the other two */
extern PyTypeObject DictViewType;
extern PyTypeObject SetViewType;

#endif
