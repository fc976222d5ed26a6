/* Numbers as Python's repr writes them, whatever the locale. */
#pragma once

#include "runtime/objects/layout.h"

enum {
    COMPLEX_TEXT_SIZE = 64,
    /* Finding an int's decimal digits takes quadratic time. */
    DECIMAL_LIMBS_MAX = 256,
    DECIMAL_TEXT_SIZE = 20 * DECIMAL_LIMBS_MAX
};

/* Each returns the text, which is constant or somewhere in `room`. */
const char *float_text(char room[COMPLEX_TEXT_SIZE], double value);
const char *complex_text(char room[COMPLEX_TEXT_SIZE], double real, double imaginary);
/* Of a magnitude with up to DECIMAL_LIMBS_MAX limbs, the least significant first. */
const char *decimal_text(char room[DECIMAL_TEXT_SIZE], const uint64_t *limbs, size_t count);
