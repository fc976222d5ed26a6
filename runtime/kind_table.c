/* The table of kinds. Each row is defined with its kind; objects/kinds.h says what is in one. */
#include "runtime/values/compare.h"

extern const struct kind_row bool_row, int_row, float_row, complex_row, str_row, bytes_row,
    tuple_row, list_row, dict_row, set_row, frozenset_row, weakref_row, type_row, keys_row,
    instance_row;

#define CONSTANT_ROW(text, kind)                                                                   \
    {                                                                                              \
        .name = (text), .basicsize = OB_BODY, .family = (kind), .hash = hash_identity              \
    }

static const struct kind_row none_row = CONSTANT_ROW("NoneType", EH_KIND_NONE);
static const struct kind_row not_implemented_row =
    CONSTANT_ROW("NotImplementedType", EH_KIND_NOT_IMPLEMENTED);
static const struct kind_row ellipsis_row = CONSTANT_ROW("ellipsis", EH_KIND_ELLIPSIS);
static const struct kind_row error_row = {.name = "no object"};

const struct kind_row *const kind_rows[] = {
    [EH_KIND_ERROR] = &error_row,
    [EH_KIND_NONE] = &none_row,
    [EH_KIND_NOT_IMPLEMENTED] = &not_implemented_row,
    [EH_KIND_ELLIPSIS] = &ellipsis_row,
    [EH_KIND_BOOL] = &bool_row,
    [EH_KIND_INT] = &int_row,
    [EH_KIND_FLOAT] = &float_row,
    [EH_KIND_COMPLEX] = &complex_row,
    [EH_KIND_STR] = &str_row,
    [EH_KIND_BYTES] = &bytes_row,
    [EH_KIND_TUPLE] = &tuple_row,
    [EH_KIND_LIST] = &list_row,
    [EH_KIND_DICT] = &dict_row,
    [EH_KIND_SET] = &set_row,
    [EH_KIND_FROZENSET] = &frozenset_row,
    [EH_KIND_WEAKREF] = &weakref_row,
    [EH_KIND_TYPE] = &type_row,
    [EH_KIND_KEYS] = &keys_row,
    [EH_KIND_INSTANCE] = &instance_row,
};
