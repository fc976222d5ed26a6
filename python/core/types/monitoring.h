/* The methods of a store that tell how it is doing, and that empty its log. */
#pragma once

#include "python/core/transactions/open_store.h"

/* A dict of the fields of eh_stats, and a list of (pid, command, reading, writing, commit number)
 * for the peers. */
PyObject *monitoring_stats(Store *store, PyObject *ignored);

PyObject *monitoring_checkpoint(Store *store, PyObject *ignored);
