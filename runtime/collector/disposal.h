/*
 * The collector's last step: taking garbage out of its generations, and freeing it. The counts of
 * objects that go together are never brought to zero, so their words are not rewritten.
 */
#ifndef RUNTIME_COLLECTOR_DISPOSAL_H
#define RUNTIME_COLLECTOR_DISPOSAL_H

#include "runtime/collector/cycles.h"

/* What else the garbage referred to is left for the next sweep. */
void garbage_dispose(struct garbage *garbage);

#endif
