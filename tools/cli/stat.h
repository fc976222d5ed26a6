#ifndef CLI_STAT_H
#define CLI_STAT_H

#include "json_writer.h"

/* The fields of `everheap stat --json`, which the report holds too. */
void stat_write_fields(struct json *json, eh_txn *txn);

#endif
