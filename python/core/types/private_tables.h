/* What the package keeps in a store for itself: dicts that are attributes of one stored type, and
 * so are under no name. */
#pragma once

#include "python/core/basics/cpython.h"

extern PyMethodDef private_table_functions[];
