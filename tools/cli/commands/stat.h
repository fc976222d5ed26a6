/* What stat shares with the report. */
#pragma once

#include "tools/cli/json/writer.h"

/* The fields of `everheap stat --json`. */
void stat_write_fields(struct json *json, eh_txn *txn);
