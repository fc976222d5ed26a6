/* Changes that leave an object as Python can read it, and that Python will see. Any other ends the
 * process, with the reason. */
#pragma once

#include "tools/cli/conventions/children.h"

/* An object, and what it has to answer for because of the way that led to it. */
struct place {
    eh_txn *txn;
    eh_ref object;
    eh_ref owner;  /* the Counter, subclass or the like whose items it holds, or 0 */
    eh_ref sealed; /* the first one passed that Python makes anew from what is below it, or 0 */
};

/* Moves on to something that the place's object holds. */
void place_enter(struct place *place, eh_ref object);

/* These two return false if `step` names nothing, and is nothing that could be added. With
 * `is_literal` it is a key, as a literal. */
bool change_put(const struct place *place, const char *step, bool is_literal, eh_ref value);
bool change_remove(const struct place *place, const char *step);
/* To a list or a deque, or as a new member of a set. */
void change_append(const struct place *place, eh_ref value);
