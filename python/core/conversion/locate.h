/* Says where in a value the encoder was when an exception arose. */
#ifndef PYTHON_CONVERSION_LOCATE_H
#define PYTHON_CONVERSION_LOCATE_H

#include "python/core/conversion/encode.h"

/* Puts the path in the message of a TypeError, and in a note on any other exception. */
void locate_error(const Encoder *encoder, const char *step_format, PyObject *step);

#endif
