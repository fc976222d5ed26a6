/* Says where in a value the encoder was when an exception arose. */
#ifndef EVERHEAP_PYTHON_LOCATE_H
#define EVERHEAP_PYTHON_LOCATE_H

#include "encode.h"

/* Puts the path in the message of a TypeError, and in a note on any other exception. */
void locate_error(const Encoder *encoder, const char *step_format, PyObject *step);

#endif
