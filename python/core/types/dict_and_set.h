/* The primitives of dict and set views. */
#pragma once

#include "python/core/views/view.h"

extern PyTypeObject TableViewType; /* the base of the other two */
extern PyTypeObject DictViewType;
extern PyTypeObject SetViewType;
