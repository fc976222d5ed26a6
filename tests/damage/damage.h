/*
 * Turns any bytes into damage to the specimen, which is then exercised. The first two choose what
 * is done with it, and each twelve after them alter one word or cut one file short. Words are
 * chosen from those that are in use, so that little effort goes to empty space.
 */
#pragma once

#include "exercise.h"

#include <stddef.h>

enum { DAMAGE_PREAMBLE = 2, DAMAGE_EDIT = 12 };

/* Makes the specimen in the current directory. */
void damage_prepare(void);

/* Damages the heap, the index or the lock file of a store that was closed. */
enum verdict damage_store(const uint8_t *data, size_t size);
/* Damages the log or the checkpoint of a store that crashed, and mostly makes the checksums right
 * again, so that what lies behind them is tried. */
enum verdict damage_log(const uint8_t *data, size_t size);
