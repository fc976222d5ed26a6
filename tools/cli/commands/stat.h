/* What stat shares with the report. */
#pragma once

#include <everheap.h>

#include "tools/cli/json/fields.h"

/* The fields of `everheap stat --json`. */
void stat_write_fields(struct json *json, eh_txn *txn);
