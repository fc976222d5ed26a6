/* The subcommands. Each returns false after it has said why it failed. */
#ifndef CLI_COMMANDS_COMMANDS_H
#define CLI_COMMANDS_COMMANDS_H

#include "tools/cli/command_line/arguments.h"

/* Ends with a command that has no name. */
extern const struct command commands[];

bool run_import(const struct arguments *arguments);
bool run_ls(const struct arguments *arguments);
bool run_get(const struct arguments *arguments);
bool run_set(const struct arguments *arguments);
bool run_rm(const struct arguments *arguments);
bool run_dump(const struct arguments *arguments);
bool run_inspect(const struct arguments *arguments);
bool run_stat(const struct arguments *arguments);
bool run_du(const struct arguments *arguments);
bool run_why(const struct arguments *arguments);
bool run_report(const struct arguments *arguments);
bool run_check(const struct arguments *arguments);
bool run_gc(const struct arguments *arguments);
bool run_compact(const struct arguments *arguments);
bool run_copy(const struct arguments *arguments);
bool run_export(const struct arguments *arguments);
bool run_restore(const struct arguments *arguments);

#endif
