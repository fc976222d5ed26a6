/* What the package asks about any view. These are functions, since a name on a view could hide a
 * stored attribute. */
#pragma once

#include "python/core/views/view.h"

extern PyMethodDef view_functions[];

/* The store of a view, or a store itself. Borrowed. */
Store *store_of(PyObject *subject);
