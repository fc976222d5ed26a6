/* What get shares with watch. */
#pragma once

#include <stdio.h>

#include "tools/cli/command_line/arguments.h"

/* Writes the value as the options ask, for the standard output. Or writes nothing and returns
 * false; with `explain` it then says why. */
bool get_write(FILE *out, const struct arguments *arguments, eh_txn *txn, eh_ref value, bool lossy,
               bool explain);

// clang-format off
#define LOSSY_OPTION {OPTION_LOSSY, NULL, "turn dates, sets, instances and the rest into JSON"}
#define RAW_OPTION {OPTION_RAW, NULL, "print a str or bytes as it is, without quotes"}
// clang-format on
