/* The types of the items of arrays: NumPy's simple dtypes, and the formats of Python's buffers. */
#pragma once

#include <stdio.h>

#include "tools/cli/graph/objects.h"

struct dtype {
    char kind;        /* NumPy's letter; 0 for a structured type, or one that is not known */
    bool swapped;     /* big-endian */
    bool quadruple;   /* a long double as on arm64, IEEE binary128, and not as on x86 */
    size_t size;      /* in bytes */
    const char *name; /* of NumPy's scalar, such as "numpy.float64" */
    char unit[24];    /* of a time, with its brackets */
};

/* From text such as <f8, with or without quotes. NumPy calls any machine's long double <f16, or
 * <c32 if it is complex. In a store those are x86's, and the quadruple ones are <q16 and <z32. */
struct dtype dtype_of_numpy(struct text description);
/* From a format of the struct module. */
struct dtype dtype_of_format(struct text format);

/* As NumPy prints it: float64, datetime64[ns], <U3. */
void dtype_write(FILE *out, const struct dtype *dtype);
/* One item as JSON. */
void dtype_write_item(FILE *out, const struct dtype *dtype, const char *data);
