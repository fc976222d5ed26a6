/* The primitives of list and deque views. */
#pragma once

#include "python/core/views/view.h"

extern PyTypeObject ListViewType;
