/* Writing JSON: stored values, and the fields of a report. */
#pragma once

#include <everheap.h>
#include <stdio.h>

/* None, a bool, an int, a float or a str. */
void json_write_scalar(FILE *out, eh_txn *txn, eh_ref scalar);
/* Also lists, tuples and dicts with str keys, at any depth but without cycles. */
void json_write_value(FILE *out, eh_txn *txn, eh_ref value, bool indented);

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
