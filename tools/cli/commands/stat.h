/* What stat shares with the report. */
#ifndef CLI_COMMANDS_STAT_H
#define CLI_COMMANDS_STAT_H

#include "tools/cli/json/writer.h"

/* The fields of `everheap stat --json`. */
void stat_write_fields(struct json *json, eh_txn *txn);

#endif
