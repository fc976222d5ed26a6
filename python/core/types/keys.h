/* Finding a Python key in a stored dict or set, which is the subject of the operation. */
#pragma once

#include "python/core/conversion/encode.h"
#include "python/core/views/view.h"

/* The package has the same numbers. */
typedef enum Purpose { KEY_FIND, KEY_REMOVE, KEY_PUT, KEY_PUT_MANY } Purpose;

/* These give the reference under which `table` has `key`, or would have it. When finding or
 * removing, they return 0 if it cannot be there. */
int key_for(Encoder *encoder, eh_ref table, PyObject *key, Purpose purpose, eh_ref *ref);
int key_find(Operation *operation, eh_ref table, PyObject *key, Purpose purpose, eh_ref *ref);

/* Returns 1 with the value, or 0 if the key is not there. */
int key_look_up(Operation *operation, eh_ref table, PyObject *key, eh_ref *value);

/* _has_misfiled_key(most) looks at that many keys from each end. */
PyObject *keys_any_misfiled(View *self, PyObject *most);
/* _key_handles() gives a list of (key, handle). */
PyObject *keys_with_handles(View *self, PyObject *ignored);
/* _key_order() is as in eh_object_info. */
PyObject *keys_order(View *self, PyObject *ignored);
/* _refile() files every key again, or returns False if some would become one. */
PyObject *keys_refile(View *self, PyObject *ignored);
