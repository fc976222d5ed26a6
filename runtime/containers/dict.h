/* Dicts. One made from a few str keys at once is a record; table.h has both forms. */
#pragma once

#include "runtime/containers/table.h"

/* The keys are hashable. */
eh_ref dict_new(struct txn *txn, const eh_ref *pairs, size_t count);
void dict_put(struct txn *txn, eh_ref dict, const struct probe *probe, eh_ref value);
bool dict_remove(struct txn *txn, eh_ref dict, const struct probe *probe);

/* The dict in the word at `at`, which is made if that is 0. */
eh_ref dict_in(struct txn *txn, uint64_t at);

/* False, with the error recorded, if one of `count` keys that are `step` apart has no hash. */
bool accept_keys(struct txn *txn, const eh_ref *keys, size_t count, size_t step);
