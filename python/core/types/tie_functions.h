/* The primitives under the package's _ties.py: telling quickly whether an original or its copy has
 * changed, and handing an original over to the watch. */
#pragma once

#include "python/core/views/view.h"

extern PyMethodDef tie_functions[];
