#include "tools/cli/walks/fingerprint.h"

#include <math.h>

#include "tools/cli/basics/hash_table.h"
#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/conventions/children.h"

enum { MOST_OBJECTS = 1024, MOST_BYTES = 4096, DEEPEST = 16 };

struct contents {
    struct text bytes;
    union {
        double parts[2];
        int64_t small;
    };
    struct array magnitude;
};

static void read_atom(struct contents *contents, eh_txn *txn, eh_ref atom, eh_kind kind)
{
    *contents = (struct contents){.bytes = {(const char *)contents->parts, sizeof contents->parts}};
    if (kind == EH_KIND_STR || kind == EH_KIND_BYTES) {
        contents->bytes = text_of(txn, atom);
    } else if (kind == EH_KIND_FLOAT || kind == EH_KIND_COMPLEX) {
        need(kind == EH_KIND_FLOAT
                 ? eh_as_float(txn, atom, contents->parts)
                 : eh_as_complex(txn, atom, contents->parts, contents->parts + 1));
        for (size_t i = 0; i < 2; i++)
            contents->parts[i] = isnan(contents->parts[i]) ? NAN : contents->parts[i];
    } else if (kind >= EH_KIND_BOOL && eh_as_int(txn, atom, &contents->small) != EH_OK) {
        bool negative = number_magnitude(txn, atom, &contents->magnitude);
        ARRAY_PUSH(&contents->magnitude, char) = negative ? '-' : '+';
        contents->bytes = (struct text){contents->magnitude.data, contents->magnitude.size};
    }
}

bool atoms_are_same(eh_txn *left_txn, eh_ref left, eh_txn *right_txn, eh_ref right)
{
    eh_kind kind = kind_of(left_txn, left);
    if (kind != kind_of(right_txn, right))
        return false;
    struct contents first, second;
    read_atom(&first, left_txn, left, kind);
    read_atom(&second, right_txn, right, kind);
    bool are_same = texts_equal(first.bytes, second.bytes);
    array_free(&first.magnitude);
    array_free(&second.magnitude);
    return are_same;
}

static uint64_t mix(uint64_t hash, uint64_t more)
{
    return hash_bytes(hash, &more, sizeof more);
}

/* Children share the allowance equally, and are summed, so that their order does not matter. */
static uint64_t hash_of(eh_txn *txn, eh_ref object, uint64_t allowance, int depth, int levels)
{
    struct form form = form_of(txn, object);
    if (form.role == ROLE_ATOM) {
        struct contents contents;
        read_atom(&contents, txn, form.object, form.kind);
        size_t size = contents.bytes.size;
        uint64_t hash = hash_bytes(form.kind + (size << 8), contents.bytes.at,
                                   depth && size > MOST_BYTES ? MOST_BYTES : size);
        array_free(&contents.magnitude);
        return hash;
    }
    struct text name = form.kind == EH_KIND_TYPE ? text_from(describe_type(txn, form.object).name)
                                                 : form_name(&form);
    uint64_t hash = hash_bytes(0, name.at, name.size);
    if (form.kind == EH_KIND_TYPE || depth > DEEPEST)
        return hash;
    if (!form_is_immutable(&form) && depth >= levels)
        return mix(hash, form.items ? count_of(txn, form.items) : 0);
    if (form_is_leaf(&form))
        return mix(hash, hash_of(txn, form.payload, allowance, depth + 1, levels));
    struct children children = children_of(&form);
    uint64_t count = children_left(children), sum = count;
    for (struct child child; count <= allowance && children_next_entry(&children, &child);)
        sum += mix(child.label ? hash_of(txn, child.label, allowance / count / 2, depth + 1, levels)
                               : 0,
                   hash_of(txn, child.object, allowance / count, depth + 1, levels));
    return mix(hash, sum);
}

uint64_t fingerprint_of(eh_txn *txn, eh_ref object, int levels)
{
    return hash_of(txn, object, MOST_OBJECTS, 0, levels) | 1;
}
