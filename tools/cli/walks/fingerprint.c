#include "tools/cli/walks/fingerprint.h"

#include <math.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/conventions/children.h"

enum { FEW_OBJECTS = 1 << 10, MANY_OBJECTS = 1 << 20, LARGE = 4096, DEEPEST = 32 };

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

bool atoms_are_same(struct comparand sides[2], eh_ref left, eh_ref right)
{
    eh_kind kind = kind_of(sides[0].txn, left);
    if (kind != kind_of(sides[1].txn, right))
        return false;
    struct contents first, second;
    read_atom(&first, sides[0].txn, left, kind);
    read_atom(&second, sides[1].txn, right, kind);
    bool is_large = first.bytes.size >= LARGE;
    bool are_same = (is_large && hash_table_get(&sides[0].partners, left) == right) ||
                    texts_equal(first.bytes, second.bytes);
    if (are_same && is_large)
        *hash_table_at(&sides[0].partners, left) = right;
    array_free(&first.magnitude);
    array_free(&second.magnitude);
    return are_same;
}

static uint64_t mix(uint64_t hash, uint64_t more)
{
    return hash_bytes(hash, &more, sizeof more);
}

struct hasher {
    const struct comparand *side;
    bool is_thorough;
};

static uint64_t hash_of_atom(const struct hasher *hasher, const struct form *form)
{
    struct contents contents;
    read_atom(&contents, form->txn, form->object, form->kind);
    size_t size = contents.bytes.size;
    uint64_t hash = hash_bytes(form->kind + (size << 8), contents.bytes.at,
                               hasher->is_thorough || size < LARGE ? size : LARGE);
    array_free(&contents.magnitude);
    return hash;
}

/* Children share the allowance equally, and are summed, so that their order does not matter. */
static uint64_t hash_of(const struct hasher *hasher, eh_ref object, uint64_t allowance, int depth)
{
    eh_txn *txn = hasher->side->txn;
    struct form form = form_of(txn, object);
    if (form.role == ROLE_ATOM)
        return hash_of_atom(hasher, &form);
    eh_ref partner = hash_table_get(&hasher->side->partners, form.object);
    if (partner)
        return mix(0, hasher->side->is_left ? form.object : partner);
    struct text name = form.kind == EH_KIND_TYPE ? text_from(describe_type(txn, form.object).name)
                                                 : form_name(&form);
    uint64_t hash = hash_bytes(0, name.at, name.size);
    if (form.kind == EH_KIND_TYPE || depth > DEEPEST)
        return hash;
    if (!form_is_immutable(&form) && depth && !hasher->is_thorough)
        return mix(hash, form.items ? count_of(txn, form.items) : 0);
    if (!form_is_immutable(&form) && allowance > FEW_OBJECTS)
        allowance = FEW_OBJECTS;
    if (form_is_leaf(&form)) /* a value goes by all its parts, as the tuple that it is */
        form = (struct form){
            .txn = txn, .object = form.object, .role = ROLE_SEQUENCE, .items = form.object};
    struct children children = children_of(&form);
    uint64_t count = children_left(children), sum = count;
    for (struct child child; count <= allowance && children_next_entry(&children, &child);)
        sum += mix(child.label ? hash_of(hasher, child.label, allowance / count / 2, depth + 1) : 0,
                   hash_of(hasher, child.object, allowance / count, depth + 1));
    return mix(hash, sum);
}

uint64_t fingerprint_of(const struct comparand *side, eh_ref object, bool is_thorough)
{
    return hash_of(&(struct hasher){side, is_thorough}, object,
                   is_thorough ? MANY_OBJECTS : FEW_OBJECTS, 0) |
           1;
}
