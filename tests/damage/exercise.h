/*
 * Does all that can be done with STORE, which may be damaged in any way, and aborts if the library
 * breaks one of these promises:
 *
 *  - Opening it works, or gives EH_CORRUPT or EH_UNSUPPORTED.
 *  - Every cursor ends, and nothing asks for much memory or disk.
 *  - If eh_check passes it, then no call finds it damaged, and both its copy and what it becomes by
 *    further changes pass too.
 */
#pragma once

#include <stdint.h>

enum verdict { VERDICT_REFUSED, VERDICT_DAMAGED, VERDICT_SOUND, VERDICTS };

/* `seed` chooses the way of opening, and the changes. */
enum verdict exercise(uint64_t seed);
