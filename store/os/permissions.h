/* Giving a new file or directory the owner, the mode and the access list of another. */
#pragma once

#include "store/base/error.h"

#include <sys/stat.h>

/* The new mode is the model's, less `without`, and then with `with`. Whoever cannot keep the owner
 * or the group lets nobody else in by that. `name` is a file in `directory`, or "." for itself. */
eh_status permissions_copy(int model, int directory, const char *name, mode_t without, mode_t with);

/* The bits of the group, and those of others, unless the file `fd` grants them all of `needed`,
 * which is given as for others. */
mode_t permissions_lacking(int fd, mode_t needed);
