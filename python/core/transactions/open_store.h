/* Waits that release the GIL, time out, and heed Ctrl-C. */
#ifndef PYTHON_TRANSACTIONS_OPEN_STORE_H
#define PYTHON_TRANSACTIONS_OPEN_STORE_H

#include "python/core/types/store.h"

/* A PyArg converter from None or a number of seconds to a double, which is infinite for None. */
int convert_timeout(PyObject *object, void *seconds);

/* Calls `attempt`, without the GIL, until it gives something other than EH_BUSY or EH_INTERRUPTED,
 * the time is up (EH_BUSY), or a signal handler raises (EH_INTERRUPTED). */
eh_status wait_for(eh_status (*attempt)(eh_store *, double, void *), Store *store, double timeout,
                   void *context);

#endif
