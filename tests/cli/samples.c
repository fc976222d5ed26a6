#include "samples.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})
#define DEFINE(txn, ...) eh_type_define(txn, &(eh_type_spec){__VA_ARGS__})

void must(eh_status status)
{
    if (status != EH_OK) {
        fprintf(stderr, "sample-store: %s\n", eh_last_message());
        exit(1);
    }
}

static eh_ref named(eh_txn *txn, const char *name, eh_ref value)
{
    must(eh_name_put(txn, name, value));
    return value;
}

static eh_ref with(eh_txn *txn, eh_ref object, const char *attribute, eh_ref value)
{
    must(eh_attr_put(txn, object, attribute, value));
    return object;
}

static void put_atoms(eh_txn *txn)
{
    const unsigned char two_to_the_128[17] = {[16] = 1};
    const uint64_t payload = 0xfff8000000000123U;
    double odd_nan;
    memcpy(&odd_nan, &payload, sizeof odd_nan);
    eh_ref half = eh_float(txn, 0.5), data = eh_bytes(txn, "\0\xff\"a", 4);
    named(txn, "atoms",
          EH_LIST(txn, EH_NONE, EH_TRUE, EH_ELLIPSIS, EH_NOT_IMPLEMENTED, eh_int(txn, INT64_MIN),
                  eh_bigint(txn, true, two_to_the_128, sizeof two_to_the_128), eh_float(txn, -0.0),
                  eh_float(txn, odd_nan), eh_float(txn, INFINITY), eh_complex(txn, 1.5, -2),
                  eh_str_n(txn, "a\0é", 4), eh_str(txn, "\xed\xa0\xbd\xed\xb8\x80"), data, data,
                  half, half, eh_bytes(txn, "", 0), eh_tuple(txn, NULL, 0), eh_type_of(txn, half)));
    named(txn, "small", eh_int(txn, 7));
    named(txn, "immediate", eh_int(txn, 1815));
    must(eh_name_put_n(txn, "odd\0\xff", 5, EH_NONE));
}

static void put_containers(eh_txn *txn)
{
    eh_ref one = eh_int(txn, 1), pair = EH_TUPLE(txn, one, eh_str(txn, "two"));
    eh_ref common = EH_LIST(txn, one);
    named(txn, "shared", EH_LIST(txn, common, common));
    named(txn, "alias", common);
    eh_ref loop = named(txn, "loop", EH_DICT(txn, eh_str(txn, "size"), one));
    must(eh_put_str(txn, loop, "self", EH_LIST(txn, loop)));
    eh_ref inside = eh_list(txn, NULL, 0);
    must(eh_append(txn, inside, EH_TUPLE(txn, named(txn, "knot", EH_TUPLE(txn, inside)))));
    named(txn, "keys",
          EH_DICT(txn, one, eh_str(txn, "int"), eh_str(txn, "1"), eh_str(txn, "str"),
                  eh_int(txn, 22), eh_str(txn, "number"), pair, eh_str(txn, "tuple"), EH_NONE,
                  eh_str(txn, "none"), eh_float(txn, 2.5), eh_str(txn, "float")));
    named(txn, "set", EH_SET(txn, eh_str(txn, "zebra"), one, eh_frozenset(txn, &pair, 1)));
    named(txn, "pair", pair);
    eh_ref member =
        EH_TUPLE(txn, DEFINE(txn, .name = "Enum", .flags = EH_TYPE_ALIAS), eh_str(txn, "red"));
    named(txn, "by_enum", EH_DICT(txn, member, one));
}

static void put_instances(eh_txn *txn)
{
    eh_ref former = DEFINE(txn, .name = "Point", .slots = NAMES("radius"));
    named(txn, "former", with(txn, eh_new(txn, former), "radius", eh_int(txn, 9)));
    must(eh_type_forget(txn, "Point"));
    eh_ref point = DEFINE(txn, .name = "Point", .slots = NAMES("x", "y"), .flags = EH_TYPE_NO_DICT);
    eh_ref node = with(txn, DEFINE(txn, .name = "Node"), "colour", eh_str(txn, "red"));
    eh_ref both = DEFINE(txn, .name = "Place", .bases = EH_REFS(point, node), .base_count = 2,
                         .slots = NAMES("z"));
    must(DEFINE(txn, .name = "Unused", .data_size = 8) ? EH_OK : eh_last_status());

    eh_ref first = named(txn, "node", with(txn, eh_new(txn, node), "name", eh_str(txn, "first")));
    with(txn, first, "next", with(txn, eh_new(txn, node), "next", first));
    named(txn, "point", with(txn, eh_new(txn, point), "y", eh_int(txn, 2)));
    eh_ref place = named(txn, "place", with(txn, eh_new(txn, both), "z", eh_int(txn, 3)));
    with(txn, place, "tags", EH_LIST(txn, eh_str(txn, "far")));
    eh_ref dict = named(txn, "vars", eh_attr_dict(txn, place));
    must(eh_put(txn, dict, eh_int(txn, 4), place));
    named(txn, "by_node", EH_DICT(txn, EH_TUPLE(txn, first), EH_SET(txn, first)));
    named(txn, "weak", EH_LIST(txn, eh_weakref(txn, first), eh_weakref(txn, EH_NONE)));

    eh_ref blob = eh_new_var(txn, DEFINE(txn, .name = "Blob", .data_size = 8, .item_size = 3), 2);
    must(eh_data_write(txn, named(txn, "blob", blob), 0, "ABCDEFGH123456", 14));
    eh_ref row = eh_new_var(txn, DEFINE(txn, .name = "Row", .flags = EH_TYPE_REF_ITEMS), 2);
    must(eh_put_at(txn, named(txn, "row", row), 1, row));
    eh_ref file = DEFINE(txn, .name = "File", .flags = EH_TYPE_FINALIZER);
    named(txn, "open", eh_new(txn, file));
    must(eh_cancel_finalizer(txn, named(txn, "closed", eh_new(txn, file))));
}

void fill_everything(eh_txn *txn)
{
    put_atoms(txn);
    put_containers(txn);
    put_instances(txn);
    must(eh_set_threshold(txn, 1, 33));
}

void fill_hostile(eh_txn *txn)
{
    static const char text[] = "</script><i id=x>\"&lt;\\N]]>\033[1m\n\xc2\x9b\xe2\x80\xae<!--";
    eh_ref str = eh_str(txn, text), instance = eh_new(txn, DEFINE(txn, .name = text));
    named(txn, text, with(txn, instance, text, EH_DICT(txn, str, str)));
}

void fill_hashed(eh_txn *txn)
{
    static const double reals[] = {0.1, 5e-324, 0x1p53, 0x1p63, -0x1p63, 0x1p64, 1e308, -INFINITY};
    char letters[1100];
    unsigned char bytes[sizeof letters];
    memset(letters, 'k', sizeof letters);
    eh_ref dict = named(txn, "hashed", eh_dict(txn, NULL, 0));
    for (size_t size = 1; size <= sizeof letters; size++) {
        bytes[size - 1] = (unsigned char)(size * 151 | 1);
        eh_ref number = eh_int(txn, (int64_t)size);
        must(eh_put(txn, dict, eh_str_n(txn, letters, size), number));
        must(eh_put(txn, dict, eh_bytes(txn, bytes, size), number));
        must(eh_put(txn, dict, eh_bigint(txn, size % 2, bytes, size), number));
    }
    for (size_t i = 0; i < sizeof reals / sizeof *reals; i++) {
        must(eh_put(txn, dict, eh_float(txn, reals[i]), EH_NONE));
        must(eh_put(txn, dict, eh_complex(txn, -0.0, reals[i]), EH_NONE));
    }
}

static eh_ref array_of(eh_txn *txn, const void *data, size_t size, const char *dtype, int count)
{
    return EH_TUPLE(txn, DEFINE(txn, .name = "everheap.buffer"), eh_bytes(txn, data, size),
                    eh_str(txn, "numpy.ndarray"), eh_str(txn, dtype),
                    EH_TUPLE(txn, eh_int(txn, count)), eh_str(txn, "C"));
}

/* A third, -2.5, 0, the least double, 1 and just over half a step of a double, and infinity. */
void fill_long_doubles(eh_txn *txn)
{
    static const uint64_t extended[][2] = {{0xaaaaaaaaaaaaaaab, 0x3ffd},
                                           {0xa000000000000000, 0x123456789abcc000},
                                           {0, 0},
                                           {0x8000000000000000, 0x3bcd},
                                           {0x8000000000000401, 0x3fff},
                                           {0x8000000000000000, 0x7fff}};
    static const uint64_t quadruple[][2] = {{0x5555555555555555, 0x3ffd555555555555},
                                            {0, 0xc000400000000000},
                                            {0, 0},
                                            {0, 0x3bcd000000000000},
                                            {0x0800000000000001, 0x3fff000000000000},
                                            {0, 0x7fff000000000000}};
    named(txn, "long-doubles",
          EH_LIST(txn, array_of(txn, extended, sizeof extended, "'<f16'", 6),
                  array_of(txn, quadruple, sizeof quadruple, "'<q16'", 6),
                  array_of(txn, extended, sizeof extended, "'<c32'", 3),
                  array_of(txn, quadruple, sizeof quadruple, "'<z32'", 3)));
}

static size_t random_below(uint64_t *state, size_t bound)
{
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return (size_t)(*state >> 33) % bound;
}

static eh_ref random_object(eh_txn *txn, uint64_t *state, const eh_ref *earlier, size_t count)
{
    eh_ref type = DEFINE(txn, .name = "Thing", .slots = NAMES("a"));
    eh_ref other = count ? earlier[random_below(state, count)] : EH_NONE;
    uint64_t hash;
    switch (random_below(state, 9)) {
    case 0:
        return eh_list(txn, NULL, 0);
    case 1:
        return EH_DICT(txn, eh_str(txn, "key"), other);
    case 2:
        return eh_set(txn, NULL, 0);
    case 3:
        return EH_TUPLE(txn, other, count ? earlier[count - 1] : EH_NONE);
    case 4:
        return eh_frozenset(txn, &other, eh_hash(txn, other, &hash) == EH_OK);
    case 5:
        return eh_kind_of(txn, other) == EH_KIND_INSTANCE ? eh_attr_dict(txn, other)
                                                          : eh_float(txn, (double)count / 7);
    case 6:
        return eh_weakref(txn, eh_kind_of(txn, other) == EH_KIND_INSTANCE ? other : EH_NONE);
    default:
        return eh_new(txn, type);
    }
}

void fill_random(eh_txn *txn, uint64_t seed, size_t count)
{
    eh_ref *objects = calloc(count, sizeof *objects);
    for (size_t i = 0; i < count; i++)
        objects[i] = random_object(txn, &seed, objects, i);
    for (size_t i = 0; i < 3 * count; i++) {
        eh_ref from = objects[random_below(&seed, count)], to = objects[random_below(&seed, count)];
        eh_kind kind = eh_kind_of(txn, from);
        uint64_t hash;
        eh_ref key = eh_hash(txn, to, &hash) == EH_OK ? to : eh_int(txn, (int64_t)i);
        if (kind == EH_KIND_LIST)
            must(eh_append(txn, from, to));
        else if (kind == EH_KIND_DICT)
            must(eh_put(txn, from, key, objects[random_below(&seed, count)]));
        else if (kind == EH_KIND_SET)
            must(eh_add(txn, from, key));
        else if (kind == EH_KIND_INSTANCE)
            with(txn, from, (char[]){(char)('a' + random_below(&seed, 4)), 0}, to);
    }
    for (char name[] = "a"; *name < 'g'; ++*name)
        named(txn, name, objects[random_below(&seed, count)]);
    free(objects);
}

void fill_deep(eh_txn *txn, const char *shape, size_t links)
{
    eh_ref type = *shape == 'r' ? DEFINE(txn, .name = "Link", .slots = NAMES("next")) : 0;
    eh_ref last = type ? eh_new(txn, type) : eh_str(txn, "the end"), first = last;
    for (size_t i = type != 0; i < links; i++)
        first = type            ? with(txn, eh_new(txn, type), "next", first)
                : *shape == 't' ? EH_TUPLE(txn, first)
                                : EH_LIST(txn, first);
    if (type)
        with(txn, last, "next", first);
    named(txn, shape, first);
    printf("%llu\n", (unsigned long long)last);
}

void fill_garbage(eh_txn *txn, size_t cycles)
{
    for (size_t i = 0; i < cycles; i++) {
        eh_ref list = eh_list(txn, NULL, 0);
        must(eh_append(txn, list, EH_LIST(txn, list)));
    }
    eh_ref file = eh_new(txn, DEFINE(txn, .name = "File", .flags = EH_TYPE_FINALIZER));
    printf("%llu\n", (unsigned long long)with(txn, file, "path", eh_str(txn, "notes.txt")));
}

static eh_ref numbered(eh_txn *txn, const char *stem, int number)
{
    char text[40];
    snprintf(text, sizeof text, "%s-%d", stem, number);
    return eh_str(txn, text);
}

void commit_often(eh_store *store)
{
    static char large[20000];
    eh_txn *txn;
    must(eh_write(store, &txn));
    named(txn, "queue", eh_list(txn, NULL, 0));
    named(txn, "table", eh_dict(txn, NULL, 0));
    named(txn, "numbers",
          EH_SET(txn, eh_float(txn, 1e30), eh_float(txn, -1e30), eh_float(txn, INFINITY),
                 eh_float(txn, NAN), eh_complex(txn, -0.0, 1)));
    must(eh_commit(txn));
    for (int round = 0; round < 40; round++) {
        must(eh_write(store, &txn));
        eh_ref queue = eh_name_get(txn, "queue");
        must(eh_append(txn, queue, eh_int(txn, round)));
        must(eh_splice(txn, queue, 0, round >= 10, NULL, 0));
        must(eh_put(txn, eh_name_get(txn, "table"), numbered(txn, "key", round),
                    eh_int(txn, round * 1000)));
        named(txn, "large", eh_bytes(txn, memset(large, round, sizeof large), sizeof large));
        must(eh_commit(txn));
    }
    must(eh_write(store, &txn));
    for (int round = 0; round < 40; round += 3)
        must(eh_remove(txn, eh_name_get(txn, "table"), numbered(txn, "key", round)));
    must(eh_name_remove(txn, "small"));
    must(eh_commit(txn));
}

void fill_shop(eh_txn *txn)
{
    eh_ref session_type = DEFINE(txn, .name = "shop.Session");
    eh_ref cart_type = DEFINE(txn, .name = "shop.Cart");
    eh_ref products = named(txn, "products", eh_dict(txn, NULL, 0));
    for (int i = 0; i < 5000; i++)
        must(eh_put(txn, products, numbered(txn, "sku", i),
                    EH_DICT(txn, eh_str(txn, "title"), numbered(txn, "Product", i),
                            eh_str(txn, "cents"), eh_int(txn, 99 + i))));
    eh_ref sessions = named(txn, "sessions", eh_dict(txn, NULL, 0));
    eh_ref listeners = eh_list(txn, NULL, 0);
    named(txn, "settings",
          EH_DICT(txn, eh_str(txn, "currency"), eh_str(txn, "EUR"), eh_str(txn, "on_price_change"),
                  listeners));
    for (int i = 0; i < 20000; i++) {
        static const char page[400] = "<html>";
        eh_ref session = with(txn, eh_new(txn, session_type), "user", numbered(txn, "user", i));
        eh_ref cart = with(txn, eh_new(txn, cart_type), "session", session);
        with(txn, with(txn, session, "cart", cart), "last_page", eh_bytes(txn, page, sizeof page));
        must(eh_append(txn, listeners, cart));
        if (i < 50)
            must(eh_put(txn, sessions, numbered(txn, "token", i), session));
    }
    /* As after a long run, everything is in the oldest generation. */
    must(eh_collect(txn, EH_GENERATION_ALL, 0, NULL, NULL));
}
