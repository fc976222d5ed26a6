/* What export and restore agree on. docs/export-format.md describes the format. */
#pragma once

#include <everheap.h>

#define EXPORT_FORMAT "everheap-export"

enum { EXPORT_VERSION = 1 };

/* The "kind" of an object's line; NULL for kinds that never have one. */
static inline const char *export_kind_name(eh_kind kind)
{
    static const char *const names[EH_KIND_INSTANCE + 1] = {[EH_KIND_NOT_IMPLEMENTED] =
                                                                "notimplemented",
                                                            [EH_KIND_ELLIPSIS] = "ellipsis",
                                                            [EH_KIND_INT] = "int",
                                                            [EH_KIND_FLOAT] = "float",
                                                            [EH_KIND_COMPLEX] = "complex",
                                                            [EH_KIND_STR] = "str",
                                                            [EH_KIND_BYTES] = "bytes",
                                                            [EH_KIND_TUPLE] = "tuple",
                                                            [EH_KIND_LIST] = "list",
                                                            [EH_KIND_DICT] = "dict",
                                                            [EH_KIND_SET] = "set",
                                                            [EH_KIND_FROZENSET] = "frozenset",
                                                            [EH_KIND_WEAKREF] = "weakref",
                                                            [EH_KIND_TYPE] = "type",
                                                            [EH_KIND_INSTANCE] = "instance"};
    return kind <= EH_KIND_INSTANCE ? names[kind] : NULL;
}
