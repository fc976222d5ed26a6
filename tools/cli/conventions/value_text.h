/* The plain text of a value, as str() or isoformat() gives it: 19.99, 2026-01-02, RED. */
#pragma once

#include <stdio.h>

#include "tools/cli/conventions/form.h"

/* Whether the form is a value that has such a text. */
bool value_has_text(const struct form *form);
/* Nothing is escaped. `with_zone` adds the name of a time's zone, in brackets. That is also done if
 * the system does not have the zone, and the offset is then left out. */
void value_write_text(FILE *out, const struct form *form, bool with_zone);
