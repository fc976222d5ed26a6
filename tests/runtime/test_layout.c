/* Reads the closed heap file with pread, and holds it to the numbers in docs/format.md. */
#include "runtime/objects/generations.h"
#include "runtime/objects/object.h"

#include "fixture.h"

#include <fcntl.h>
#include <unistd.h>

#define IMMORTAL UINT64_C(0xffffffff)
#define YOUNGEST UINT64_C(0x1210)

static void raw_bytes(uint64_t offset, void *buffer, size_t size)
{
    int fd = open(STORE "/heap", O_RDONLY);
    assert_int_equal(pread(fd, buffer, size, (off_t)offset), size);
    close(fd);
}

static uint64_t raw(uint64_t offset)
{
    uint64_t word;
    raw_bytes(offset, &word, sizeof word);
    return word;
}

static const char *raw_text(uint64_t object)
{
    static char text[64];
    assert_in_range(raw(object + 16), 0, sizeof text - 1);
    raw_bytes(object + 32, text, raw(object + 16) + 1);
    return text;
}

static const char *raw_type_name(uint64_t object)
{
    return raw_text(raw(raw(object + 8) + 48));
}

static uint64_t raw_count(uint64_t object)
{
    return raw(object) & 0xffffffff;
}

TEST(the_header_has_a_magic_a_version_and_no_features)
{
    start();
    close_store();
    char magic[9] = {0};
    raw_bytes(0, magic, 8);
    assert_string_equal(magic, "EVERHEAP");
    assert_int_equal(raw(8), 1);
    assert_int_equal(raw(16) | raw(24), 0);
}

TEST(singletons_stand_at_constant_offsets)
{
    static const struct {
        uint64_t offset;
        const char *type;
    } singletons[] = {{0x5000, "NoneType"},  {0x5020, "bool"},
                      {0x5040, "bool"},      {0x5060, "NotImplementedType"},
                      {0x5080, "ellipsis"},  {0x50b0, "tuple"},
                      {0x50e0, "frozenset"}, {0x5110, "bytes"},
                      {0x5140, "str"},       {0xa490, "type"},
                      {0xac90, "type"}};
    start();
    assert_int_equal(eh_tuple(txn, NULL, 0), 0x50b0);
    assert_int_equal(eh_frozenset(txn, NULL, 0), 0x50e0);
    assert_int_equal(eh_bytes(txn, "", 0), 0x5110);
    assert_int_equal(str(""), 0x5140);
    assert_int_equal(eh_type_of(txn, EH_NONE), 0xa490);
    for (size_t i = 0; i < sizeof singletons / sizeof *singletons; i++) {
        assert_int_equal(raw(singletons[i].offset), IMMORTAL);
        assert_string_equal(raw_type_name(singletons[i].offset), singletons[i].type);
    }
}

TEST(small_ints_and_characters_are_singletons)
{
    start();
    for (int64_t value = -5; value <= 256; value++) {
        uint64_t offset = 0x5200 + 32 * (uint64_t)(value + 5);
        unsigned char magnitude[3] = {(unsigned char)labs(value), value == 256};
        assert_int_equal(num(value), offset);
        assert_int_equal(eh_bigint(txn, value < 0, magnitude, sizeof magnitude), offset);
        assert_int_equal(raw(offset), IMMORTAL);
        assert_int_equal((int64_t)raw(offset + 16) * (int64_t)raw(offset + 24), value);
    }
    for (unsigned code = 0; code < 256; code++) {
        char text[3] = {(char)(code < 128 ? code : 0xc0 | code >> 6),
                        (char)(code < 128 ? 0 : 0x80 | (code & 63))};
        assert_int_equal(eh_str_n(txn, text, code < 128 ? 1 : 2), 0x7300 + 48 * code);
        assert_string_equal(raw_text(0x7300 + 48 * code), text);
    }
    assert_int_equal(stats().objects, 0);
}

TEST(counting_a_singleton_writes_nothing)
{
    static char before[0xb000], after[0xb000];
    start();
    raw_bytes(0x5000, before, sizeof before);
    OK(eh_name_put(
        txn, "all",
        EH_LIST(txn, EH_NONE, EH_TRUE, num(7), str("x"), str(""), eh_type_of(txn, EH_NONE))));
    close_store();
    raw_bytes(0x5000, after, sizeof after);
    assert_memory_equal(before, after, sizeof before);
}

TEST(other_ints_are_immediates_while_they_fit)
{
    start();
    assert_int_equal(num(257), 257 * 2 + 1);
    assert_int_equal(num(-6), (uint64_t)-11);
    assert_int_equal(num(INT64_MAX / 2), INT64_MAX);
    eh_ref boxed = num(INT64_MIN / 2 - 1);
    OK(eh_name_put(txn, "boxed", boxed));
    close_store();
    assert_int_equal(boxed % 16, 0);
    assert_int_equal(raw(boxed + 16), (uint64_t)-1);
    assert_int_equal(raw(boxed + 24), (UINT64_C(1) << 62) + 1);
}

TEST(a_plain_instance_is_six_words_and_a_values_array)
{
    start();
    eh_ref type = MADE(eh_type_define(
        txn, &(eh_type_spec){.name = "Point", .keys = (const char *[]){"x", "y", NULL}}));
    eh_ref first = MADE(eh_new(txn, type)), second = MADE(eh_new(txn, type));
    OK(eh_attr_put(txn, first, "y", num(1000)));
    eh_ref weakref = MADE(eh_weakref(txn, second));
    OK(eh_name_put(txn, "all", EH_TUPLE(txn, first, second, second, weakref)));
    assert_int_equal(describe(first).bytes, 48 + 32);
    close_store();

    assert_int_equal(first % 16, 0);
    assert_int_equal(raw(first - 32), 0);
    assert_int_equal(raw(second - 32), weakref);
    assert_int_equal(raw(weakref + 16), second);
    assert_int_equal(raw(first - 16), second);
    assert_int_equal(raw(second - 8), first);
    assert_int_equal(raw_count(first), 1);
    assert_int_equal(raw_count(second), 2);
    assert_int_equal(raw(first + 8), type);
    assert_int_equal(raw(type + 24), 16);
    assert_int_equal(raw_count(type), 3);

    uint64_t values = raw(first - 24), keys = raw(type + 80);
    assert_int_equal(values % 16, 1);
    assert_int_equal(raw(values - 1) & 0xffffff, 3 | 1 << 8 | 1 << 16);
    assert_int_equal(raw(values - 1 + 8), 0);
    assert_int_equal(raw(values - 1 + 16), 2001);
    assert_string_equal(raw_text(raw(keys + 32 + 16 + 8)), "y");
}

TEST(a_dict_takes_the_place_of_the_values_when_asked_for)
{
    start();
    eh_ref object = MADE(eh_new(txn, plain_type("Thing")));
    OK(eh_name_put(txn, "object", object));
    eh_ref dict = MADE(eh_attr_dict(txn, object));
    close_store();
    assert_int_equal(raw(object - 24), dict);
    assert_string_equal(raw_type_name(dict), "dict");
}

TEST(size_data_slots_and_items_follow_the_header)
{
    start();
    eh_type_spec spec = {.name = "Row",
                         .slots = (const char *[]){"left", "right", NULL},
                         .data_size = 5,
                         .flags = EH_TYPE_NO_DICT | EH_TYPE_REF_ITEMS};
    eh_ref object = MADE(eh_new_var(txn, eh_type_define(txn, &spec), 3));
    OK(eh_data_write(txn, object, 0, "\1\2\3\4\5", 5));
    OK(eh_attr_put(txn, object, "right", EH_TRUE));
    OK(eh_put_at(txn, object, 2, EH_FALSE));
    OK(eh_name_put(txn, "object", object));
    close_store();
    const uint64_t body[] = {3, 0x0504030201, 0, EH_TRUE, EH_NONE, EH_NONE, EH_FALSE};
    for (size_t i = 0; i < sizeof body / sizeof *body; i++)
        assert_int_equal(raw(object + 16 + 8 * i), body[i]);
    assert_int_equal(raw(object - 24), 0);
}

TEST(containers_are_linked_into_generation_zero)
{
    start();
    eh_ref text = str("text"), list = MADE(EH_LIST(txn, text, num(300)));
    eh_ref dict = MADE(EH_DICT(txn, text, list));
    OK(eh_name_put(txn, "dict", dict));
    close_store();
    assert_int_equal(raw(YOUNGEST - 16), list);
    assert_int_equal(raw(list - 16), dict);
    assert_int_equal(raw(dict - 16), YOUNGEST);
    assert_int_equal(raw(YOUNGEST - 8), dict);
    assert_int_equal(raw(YOUNGEST), 2);
    assert_int_equal(raw(YOUNGEST + 8), 700);

    assert_string_equal(raw_text(text), "text");
    assert_int_equal(raw(list + 16), 2);
    assert_int_equal(raw(raw(list + 24) + 8), text);
    assert_int_equal(raw(raw(list + 24) + 16), 601);
    assert_string_equal(raw_type_name(raw(raw(dict + 24) - 1)), "keys");
    assert_int_equal(raw(raw(dict + 24) - 1 + 8), list);
}

TEST(links_keep_the_flags_in_gc_prev)
{
    start();
    eh_ref type =
        MADE(eh_type_define(txn, &(eh_type_spec){.name = "File", .flags = EH_TYPE_FINALIZER}));
    eh_ref anchor = MADE(eh_list(txn, NULL, 0)), doomed = MADE(eh_list(txn, NULL, 0));
    eh_ref object = MADE(eh_new(txn, type));
    OK(eh_cancel_finalizer(txn, object));
    OK(eh_append(txn, anchor, object));
    OK(eh_name_put(txn, "anchor", anchor));
    OK(eh_name_put(txn, "doomed", doomed));
    reopen();
    assert_int_equal(raw(object - 8), doomed | 1);
    begin_write();
    OK(eh_name_remove(txn, "doomed"));
    close_store();
    assert_int_equal(raw(object - 8), anchor | 1);
}

TEST(new_tracks_and_counts_one_and_untrack_zeroes_the_links)
{
    start();
    eh_ref type = MADE(eh_type_define(
        txn, &(eh_type_spec){.name = "Bytes", .item_size = 3, .flags = EH_TYPE_NO_DICT}));
    struct txn *inner = txn_of(txn);
    uint64_t before = stats().live_bytes;
    eh_ref object = object_new(inner, type, 10);
    assert_int_equal(stats().live_bytes - before, 96); /* 32 + 24 + 10 * 3, rounded up */
    assert_int_equal(count_of(inner, object), 1);
    assert_int_equal(size_of(inner, object), 10);
    assert_int_equal(gc_next(inner, object), GENERATION(0));

    object_untrack(inner, object);
    assert_int_equal(word_read(inner, object - 16) | word_read(inner, object - 8), 0);
    struct shape shape;
    assert_true(shape_of(inner, object, &shape));
    object_del(inner, object, &shape);
    assert_int_equal(stats().live_bytes, before);
    assert_false(is_anchor(inner, object));
    eh_abort(txn);
}

TEST(inspecting_gives_the_words_that_the_file_has)
{
    start();
    eh_ref object = MADE(eh_new(txn, plain_type("Thing")));
    OK(eh_attr_put(txn, object, "size", num(300)));
    OK(eh_name_put(txn, "object", object));
    reopen();
    begin_read();
    static const char *const names[] = {"weakreflist", "dict_or_values", "gc_next", "gc_prev",
                                        "ob_refcnt",   "ob_type",        "order",   "value"};
    uint64_t cursor = 0;
    eh_word word;
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        OK(eh_next_word(txn, object, &cursor, &word));
        assert_string_equal(word.name, names[i]);
        assert_int_equal(word.value, raw(word.offset));
    }
    assert_string_equal(word.meaning, "immediate int 300");
    FAILS(eh_next_word(txn, object, &cursor, &word), EH_END, NULL);
}

RUN_TESTS(CASE(the_header_has_a_magic_a_version_and_no_features),
          CASE(singletons_stand_at_constant_offsets),
          CASE(small_ints_and_characters_are_singletons), CASE(counting_a_singleton_writes_nothing),
          CASE(other_ints_are_immediates_while_they_fit),
          CASE(a_plain_instance_is_six_words_and_a_values_array),
          CASE(a_dict_takes_the_place_of_the_values_when_asked_for),
          CASE(size_data_slots_and_items_follow_the_header),
          CASE(containers_are_linked_into_generation_zero), CASE(links_keep_the_flags_in_gc_prev),
          CASE(new_tracks_and_counts_one_and_untrack_zeroes_the_links),
          CASE(inspecting_gives_the_words_that_the_file_has))
