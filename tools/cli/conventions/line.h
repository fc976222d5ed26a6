/* An object in one line, much as Python's repr: Decimal('19.99'), ndarray float64 (500, 500),
 * (1, "a"). What can change is only named, as in `dict @20480`. All stored text is escaped. */
#pragma once

#include <stdio.h>

#include "tools/cli/conventions/form.h"

/* Each text is cut to about `most` bytes. Returns whether the line has every part of the object. */
bool line_write(FILE *out, const struct form *form, size_t most);
/* Its class and its offset. */
void line_write_reference(FILE *out, const struct form *form, size_t most);
/* Just the class. For a type, `type` and its name. */
void line_write_class(FILE *out, const struct form *form, size_t most);

/* Whether a line is the way to show it, with no children below: a leaf, a short named tuple or
 * frozen key of leaves, or a copy that is made from just a few, as a pattern is. */
bool line_suffices(const struct form *form);
