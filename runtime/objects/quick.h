/*
 * The commonest reads, as code that calls nothing and reports nothing. Each gives up at anything
 * unusual (damage, a wrong kind, a missing key), and the general function then starts afresh and
 * has the last word. Being short is the point: a lookup is a chain of cache misses, and the
 * processor can begin the caller's next one only if it can see past the end of this.
 *
 * Words that never change are read without asking the overlay.
 */
#ifndef RUNTIME_OBJECTS_QUICK_H
#define RUNTIME_OBJECTS_QUICK_H

#include <everheap.h>

/* The general functions. Each is the public one of the same name, without the quick path. */
#define GENERAL __attribute__((noinline))

GENERAL eh_ref general_at(eh_txn *handle, eh_ref sequence, int64_t index);
GENERAL eh_status general_items(eh_txn *handle, eh_ref sequence, size_t start, eh_ref *items,
                                size_t capacity, size_t *count);
GENERAL eh_status general_length(eh_txn *handle, eh_ref object, size_t *length);
GENERAL eh_ref general_get_str_n(eh_txn *handle, eh_ref container, const char *key, size_t size);
GENERAL eh_ref general_attr_get_n(eh_txn *handle, eh_ref object, const char *name, size_t size);
GENERAL eh_status general_data_read(eh_txn *handle, eh_ref object, size_t offset, void *buffer,
                                    size_t size);
GENERAL eh_status general_as_int(eh_txn *handle, eh_ref object, int64_t *value);
GENERAL const char *general_as_str(eh_txn *handle, eh_ref object, size_t *size);

#endif
