/* Writing the fields of a report as JSON. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#include "tools/cli/basics/array.h"

/* Keeps track of commas. In each call `name` is a field's, or NULL within an array. */
struct json {
    FILE *out;
    bool after_value;
};

/* Starts a value that the caller writes to the stream returned. */
FILE *json_field(struct json *json, const char *name);
void json_open(struct json *json, const char *name, char bracket);
void json_close(struct json *json, char bracket);
/* Closes the outermost object or array, and ends the line. */
void json_end_line(struct json *json, char bracket);
void json_count(struct json *json, const char *name, uint64_t count);
void json_bool(struct json *json, const char *name, bool value);
void json_null(struct json *json, const char *name);
void json_text(struct json *json, const char *name, const char *text, size_t size);
void json_string(struct json *json, const char *name, const char *text);
/* Ends the capture, and frees its text. */
void json_captured(struct json *json, const char *name, struct capture *capture);
