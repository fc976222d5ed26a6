/* Makes the objects and names of an export, in a write transaction on an empty store. */
#pragma once

#include <everheap.h>

#include "tools/cli/json/input.h"

/* Prints why it fails. The caller must then abort. */
bool export_restore(eh_txn *txn, struct input *input);
