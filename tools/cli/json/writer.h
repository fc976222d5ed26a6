/* Writing stored values as JSON. */
#pragma once

#include <everheap.h>
#include <stdio.h>

enum { JSON_INDENTED = 1 << 0, JSON_LOSSY = 1 << 1 };

/* None, a bool, an int, a float or a str. */
void json_write_scalar(FILE *out, eh_txn *txn, eh_ref scalar);
/* Anything in which json_survey finds no obstacle, at any depth, and a newline. */
void json_write_value(FILE *out, eh_txn *txn, eh_ref value, unsigned style);
