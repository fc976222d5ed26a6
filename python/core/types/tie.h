/* The primitives under the package's _scope.py. A method may hold thousands of originals, and each
 * time that it stops or goes on, these find the few that need attention. */
#pragma once

#include "python/core/views/view.h"

extern PyTypeObject TieType;
extern PyMethodDef tie_functions[];
