/* What each object is in JSON. Where JSON has no such thing, `lossy` takes the nearest. */
#pragma once

#include "tools/cli/conventions/children.h"

/* The object that stands for this one: the str that an instance of its subclass is, or with `lossy`
 * what a program's own value was encoded as. */
struct form json_subject(eh_txn *txn, eh_ref object, bool lossy);

/* These take a subject. */
bool json_is_exact(const struct form *form);
bool json_is_object(const struct form *form);
bool json_is_array(const struct form *form);
/* A container gives its items, and anything else its attributes too. */
struct children json_children(const struct form *form);
