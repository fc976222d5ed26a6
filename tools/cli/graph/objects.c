#include "tools/cli/graph/objects.h"

#include "tools/cli/basics/message.h"

eh_kind kind_of(eh_txn *txn, eh_ref object)
{
    eh_kind kind = eh_kind_of(txn, object);
    if (kind == EH_KIND_ERROR)
        die_of_library_error();
    return kind;
}

eh_object_info describe(eh_txn *txn, eh_ref object)
{
    eh_object_info info;
    need(eh_describe(txn, object, &info));
    return info;
}

eh_type_info describe_type(eh_txn *txn, eh_ref type)
{
    eh_type_info info;
    need(eh_type_describe(txn, type, &info));
    return info;
}

const char *type_name_of(eh_txn *txn, eh_ref object)
{
    return describe_type(txn, eh_type_of(txn, object)).name;
}

bool length_of(eh_txn *txn, eh_ref object, size_t *length)
{
    eh_kind kind = kind_of(txn, object);
    bool has_length = kind >= EH_KIND_STR && kind <= EH_KIND_FROZENSET;
    if (kind == EH_KIND_INSTANCE) {
        eh_type_info type = describe_type(txn, eh_type_of(txn, object));
        has_length = type.item_size || (type.flags & EH_TYPE_REF_ITEMS);
    }
    *length = 0;
    if (has_length)
        need(eh_length(txn, object, length));
    return has_length;
}

eh_ref own_dict(eh_txn *txn, eh_ref instance)
{
    eh_word word;
    for (uint64_t cursor = 0;
         more(eh_next_word(txn, instance, &cursor, &word)) && word.offset < instance;)
        if (strcmp(word.name, "dict_or_values") == 0)
            return word.target && kind_of(txn, word.target) == EH_KIND_DICT ? word.target : 0;
    return 0;
}

size_t opaque_size(eh_txn *txn, eh_ref instance)
{
    eh_type_info type = describe_type(txn, eh_type_of(txn, instance));
    size_t length;
    length_of(txn, instance, &length);
    return type.data_size + length * type.item_size;
}

size_t count_of(eh_txn *txn, eh_ref object)
{
    size_t length;
    length_of(txn, object, &length);
    return length;
}

struct text text_of(eh_txn *txn, eh_ref object)
{
    struct text text;
    text.at = kind_of(txn, object) == EH_KIND_STR ? eh_as_str(txn, object, &text.size)
                                                  : eh_as_bytes(txn, object, &text.size);
    if (!text.at)
        die_of_library_error();
    return text;
}

struct text name_of(eh_txn *txn, eh_ref attribute)
{
    return kind_of(txn, attribute) == EH_KIND_STR ? text_of(txn, attribute) : text_from("");
}

eh_ref item_of(eh_txn *txn, eh_ref tuple, size_t index)
{
    eh_ref item;
    size_t count;
    need(eh_items(txn, tuple, index, &item, 1, &count));
    return count ? item : 0;
}

eh_ref if_there(eh_ref found)
{
    eh_status status = found ? EH_OK : eh_last_status();
    if (status != EH_NOT_FOUND && status != EH_RANGE && status != EH_TYPE && status != EH_INVALID)
        need(status);
    return found;
}
