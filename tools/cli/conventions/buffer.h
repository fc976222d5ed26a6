/* Arrays and other buffers. Each function takes a form with ROLE_BUFFER, or NumPy's raw scalar. */
#pragma once

#include <stdio.h>

#include "tools/cli/conventions/form.h"

/* `float64 (500, 500)`. */
void buffer_write_layout(FILE *out, const struct form *form);

/* As nested JSON arrays. What is only bytes, or is not as its dtype says, is a string of base64. */
void buffer_write_json(FILE *out, const struct form *form);
/* The same, with each row on a line of its own. */
void buffer_write_lines(FILE *out, const struct form *form);
/* Whether it has rows for that. */
bool buffer_has_rows(const struct form *form);
/* Takes any two forms. NumPy leaves the bytes between fields, and after x86's long double, as it
 * finds them. */
bool buffers_differ_only_in_padding(const struct form *left, const struct form *right);
/* Its first items as they lie in memory, between commas, or nothing if they are large. */
void buffer_write_start(FILE *out, const struct form *form, size_t count);
