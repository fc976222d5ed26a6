/*
 * From Python objects to stored ones, without recursion, keeping sharing and cycles.
 *
 * Nothing is linked to what the store already holds. A caller encodes all that it needs and links
 * it last, so a failure changes nothing and needs no savepoint.
 */
#pragma once

#include "python/core/conversion/encode_state.h"

void encoder_clear(Encoder *encoder);

/* An error says where in `value` it arose, after `step` as formatted by `step_format`, if that is
 * not NULL. */
eh_ref encode(Encoder *encoder, PyObject *value, const char *step_format, PyObject *step);

/* The same for a dict's key or a set's member. Sets `absent` and `loose`. */
eh_ref encode_key(Encoder *encoder, PyObject *key, bool looking_up);
