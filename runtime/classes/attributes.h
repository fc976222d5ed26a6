/* An instance's __dict__, for those who must keep its identity. */
#pragma once

#include "runtime/objects/layout.h"

/* 0 if it has none yet. */
eh_ref attributes_dict(struct txn *txn, eh_ref instance);
/* Puts a dict in the place of the instance's values array, which must hold no counts. */
void attributes_adopt_dict(struct txn *txn, eh_ref instance, eh_ref dict);
