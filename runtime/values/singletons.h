/*
 * The immortal objects, which stand at the same offsets in every store, and the rest of what a new
 * store's first chunk holds. Nothing ever writes to a singleton.
 */
#pragma once

#include "runtime/objects/layout.h"

/* `chunk` is 64 KiB of zeros. */
void singletons_format(uint8_t *chunk, uint64_t secret);
