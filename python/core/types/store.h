/* The primitives of everheap.Store: opening and closing, and the store as a whole. */
#pragma once

#include "python/core/transactions/open_store.h"

extern PyTypeObject StoreType;
