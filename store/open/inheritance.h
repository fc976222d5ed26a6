/*
 * An attachment in a forked child. The child keeps its parent's files and mappings, so neither the
 * path nor its permissions matter. It holds no lock until it first uses the store, since most
 * children never do.
 */
#ifndef STORE_OPEN_INHERITANCE_H
#define STORE_OPEN_INHERITANCE_H

#include "store/open/attach.h"

/* At once, when the inherited file locks have been closed: leaves the store to the parent, but
 * opens what the child will need, while it still has its parent's privileges. */
void inheritance_take(struct attachment *attachment);
/* Later: attaches the child to the very files that its parent had. It may replace `*attachment`,
 * and can be tried again after a failure. */
eh_status inheritance_resume(struct attachment **attachment);

#endif
