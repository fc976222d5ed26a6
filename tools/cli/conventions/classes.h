/* What a store tells of the Python class of an instance. Types that release 0.1.0 made tell
 * nothing. */
#pragma once

#include "tools/cli/conventions/form.h"

/* Whether the class has such a property, or such a method of its own: only __hash__ and those that
 * change a container's items are told of. */
bool class_overrides(const struct form *instance, const char *name);
bool class_changes_own_items(const struct form *instance);
bool class_has_room_for(const struct form *instance, const char *attribute);

/* Whether the instance is a key or a member by its value, or is part of one. That may take a few
 * passes over the store. */
bool is_key_by_value(const struct form *instance);
