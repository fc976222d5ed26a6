/*
 * The primitives of instance and weak reference views.
 *
 * A view of an instance is not an instance of the user's class, whose layout would conflict with
 * its own. It looks attributes up as an instance of that class would, with the stored attributes
 * in place of __dict__ and the slots.
 */
#pragma once

#include "python/core/views/view.h"

extern PyTypeObject ObjectViewType;
extern PyTypeObject WeakrefViewType;
extern PyMethodDef object_functions[];
