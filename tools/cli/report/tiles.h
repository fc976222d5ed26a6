/* The tree that the report's treemap opens level by level: names, and below them keys, items and
 * attributes. The largest are opened first, until the page has enough. */
#pragma once

#include "tools/cli/json/fields.h"
#include "tools/cli/walks/census.h"

/* Writes the fields "named_bytes" and "tiles". A tile is [parent, step, summary, bytes, offset,
 * number of children]. They are numbered from 1, and a name's parent is 0. `*written` is the size
 * of the page so far. Returns the eh_refs of the first tiles. */
struct array tiles_write(struct json *json, eh_txn *txn, const struct census *census,
                         const size_t *written);

/* Escaped, and cut if it is long. */
void tiles_write_name(struct json *json, const char *field, struct text name);
