/* The commands. Each is defined, with its help and its options, beside the code that runs it, which
 * returns false after it has said why it failed. */
#pragma once

#include <limits.h>

#include "tools/cli/command_line/arguments.h"

/* In the order of the help. */
// clang-format off
#define EACH_COMMAND(X) \
    X(import) X(ls) X(get) X(set) X(rm) X(watch) X(dump) X(inspect) X(stat) X(du) X(why) \
    X(diff) X(report) X(check) X(gc) X(compact) X(copy) X(export) X(restore)

#define JSON_OPTION {OPTION_JSON, NULL, "report as JSON"}
#define OFFSET_OPTION {OPTION_OFFSET, "N", "the same as @N in place of NAME"}
#define TIMEOUT_OPTION {OPTION_TIMEOUT, "SECONDS", "give up waiting for other processes after that"}
#define ENCODING_OPTION {OPTION_ENCODING, "NAME", "the file's code page, such as windows-1252"}
// clang-format on

#define DECLARE_COMMAND(name) extern const struct command name##_command;
EACH_COMMAND(DECLARE_COMMAND)
