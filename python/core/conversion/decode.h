/* Reading a stored object: a value for what is immutable, and a view for the rest. */
#pragma once

#include "python/core/views/view.h"

/* Given the reference 0, raises the library's last error. */
PyObject *decode(Operation *operation, eh_ref ref);
