/* Types, instances and attributes. */
#include "fixture.h"

#define NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})
#define BASES(...) .bases = EH_REFS(__VA_ARGS__), .base_count = EH_COUNT(__VA_ARGS__)
#define DEFINE(...) eh_type_define(txn, &(eh_type_spec){.name = __VA_ARGS__})

static bool is_instance(eh_ref object, eh_ref type)
{
    bool result;
    OK(eh_is_instance(txn, object, type, &result));
    return result;
}

static const char *attribute_names(eh_ref object)
{
    static char names[512];
    size_t size = 0;
    eh_ref name;
    names[0] = '\0';
    for (uint64_t cursor = 0; eh_next_attr(txn, object, &cursor, &name, NULL) == EH_OK;)
        size +=
            (size_t)snprintf(names + size, sizeof names - size, "%s ", eh_as_str(txn, name, NULL));
    return names;
}

static bool has_dict(eh_ref object)
{
    eh_word word;
    OK(eh_next_word(txn, object, &(uint64_t){1}, &word));
    return word.value % 2 == 0;
}

TEST(a_definition_lasts_and_can_be_repeated_by_a_reader)
{
    start();
    eh_ref type = MADE(DEFINE("Point", .slots = NAMES("x", "y"), .data_size = 12));
    reopen();
    begin_read();
    assert_int_equal(eh_type_find(txn, "Point"), type);
    assert_int_equal(
        DEFINE("Point", .slots = NAMES("x", "y"), .data_size = 12, .keys = NAMES("hint")), type);
    GIVES_NONE(eh_type_find(txn, "Line"), EH_NOT_FOUND, "\"Line\"");
    GIVES_NONE(DEFINE("Line"), EH_READ_ONLY, NULL);

    eh_type_info info;
    OK(eh_type_describe(txn, type, &info));
    assert_string_equal(info.name, "Point");
    assert_int_equal(info.data_size, 12);
    assert_true(equal(info.slots, EH_TUPLE(txn, str("x"), str("y"))));
}

TEST(another_layout_under_one_name_shows_the_difference)
{
    start();
    eh_ref base = plain_type("Base");
    MADE(DEFINE("Point", .slots = NAMES("x", "y"), .data_size = 8));
    GIVES_NONE(DEFINE("Point", .slots = NAMES("x", "y", "z"), .data_size = 16), EH_TYPE,
               "its slots are (x, y), not (x, y, z); its data_size is 8, not 16");
    GIVES_NONE(DEFINE("Point", BASES(base), .slots = NAMES("x", "y"), .data_size = 8), EH_TYPE,
               "its bases are (), not (Base)");
    GIVES_NONE(DEFINE("Base", .item_size = 4, .flags = EH_TYPE_FINALIZER), EH_TYPE,
               "its item_size is 0, not 4; it lacks EH_TYPE_FINALIZER");
    check_store();
}

TEST(a_forgotten_type_lives_as_long_as_its_instances)
{
    start();
    eh_ref old = MADE(DEFINE("Point", .slots = NAMES("x")));
    OK(eh_name_put(txn, "point", eh_new(txn, old)));
    OK(eh_type_forget(txn, "Point"));
    FAILS(eh_type_forget(txn, "Point"), EH_NOT_FOUND, NULL);
    assert_int_not_equal(MADE(DEFINE("Point", .slots = NAMES("x", "y"))), old);
    check_store();
    assert_int_equal(eh_type_of(txn, named("point")), old);
    begin_write();
    OK(eh_name_remove(txn, "point"));
    check_store();
    FAILS(eh_describe(txn, old, &(eh_object_info){0}), EH_INVALID, "no object");
}

TEST(several_bases_give_their_slots_data_and_attributes)
{
    start();
    eh_ref root = MADE(DEFINE("Root", .slots = NAMES("id"), .data_size = 8));
    eh_ref left = MADE(DEFINE("Left", BASES(root), .slots = NAMES("left")));
    eh_ref right = MADE(DEFINE("Right", BASES(root), .slots = NAMES("right"), .data_size = 24));
    eh_ref both = MADE(DEFINE("Both", BASES(left, right), .slots = NAMES("own", "id")));
    OK(eh_attr_put(txn, root, "kind", str("root")));
    OK(eh_attr_put(txn, right, "kind", str("right")));

    eh_ref object = MADE(eh_new(txn, both));
    const char *const *names = NAMES("extra", "own", "right", "left", "id");
    for (int i = 0; names[i]; i++)
        OK(eh_attr_put(txn, object, names[i], num(i)));
    OK(eh_data_write(txn, object, 16, "eight by", 8));
    OK(eh_name_put(txn, "object", object));
    reopen();
    check_store();
    assert_string_equal(attribute_names(object), "id left right own extra ");
    assert_int_equal(int_of(eh_attr_get(txn, object, "right")), 2);
    assert_string_equal(eh_as_str(txn, eh_attr_get(txn, object, "kind"), NULL), "right");
    assert_true(is_instance(object, root) && is_instance(object, right) &&
                is_instance(object, both));
    assert_false(is_instance(root, both));
    assert_true(is_instance(EH_TRUE, eh_type_of(txn, num(1000))));
}

TEST(bases_that_cannot_be_combined_are_refused)
{
    start();
    eh_ref a = MADE(DEFINE("A", .data_size = 8)), b = MADE(DEFINE("B", .data_size = 16));
    eh_ref bytes = MADE(DEFINE("Bytes", .item_size = 8)),
           refs = MADE(DEFINE("Refs", .flags = EH_TYPE_REF_ITEMS));
    GIVES_NONE(DEFINE("C", BASES(a, b)), EH_TYPE, "unrelated opaque data");
    GIVES_NONE(DEFINE("C", BASES(b), .data_size = 8), EH_TYPE, "smaller");
    GIVES_NONE(DEFINE("C", BASES(bytes, refs)), EH_TYPE, "items");
    GIVES_NONE(DEFINE("C", BASES(eh_type_of(txn, EH_NONE))), EH_TYPE, "built-in");
    GIVES_NONE(DEFINE("C", BASES(EH_NONE)), EH_TYPE, "not NoneType");
    GIVES_NONE(DEFINE("C", .data_size = 1 << 21), EH_RANGE, "1 MiB");
    GIVES_NONE(DEFINE(""), EH_RANGE, "1 to 511");
    GIVES_NONE(eh_new(txn, eh_type_of(txn, EH_NONE)), EH_TYPE, "built-in");
    GIVES_NONE(eh_new_var(txn, a, 3), EH_TYPE, "not variable-sized");
    GIVES_NONE(eh_new_var(txn, bytes, SIZE_MAX / 4), EH_RANGE, "more than a heap");
    check_store();
}

TEST(instances_keep_their_own_order_without_a_dict)
{
    start();
    eh_ref type = plain_type("Thing"), first = MADE(eh_new(txn, type)),
           second = MADE(eh_new(txn, type));
    OK(eh_name_put(txn, "both", EH_LIST(txn, first, second)));
    const char *const *names = NAMES("a", "b", "c", "d", "e", "f", "g", "h", "i");
    for (int i = 0; i < 9; i++) {
        OK(eh_attr_put(txn, first, names[i], num(i)));
        OK(eh_attr_put(txn, second, names[8 - i], num(i)));
    }
    OK(eh_attr_remove(txn, first, "b"));
    OK(eh_attr_put(txn, first, "b", EH_NONE));
    check_store();
    assert_string_equal(attribute_names(first), "a c d e f g h i b ");
    assert_string_equal(attribute_names(second), "i h g f e d c b a ");
    assert_false(has_dict(first) || has_dict(second));
}

TEST(a_dict_is_made_when_asked_for_or_when_the_keys_are_full)
{
    start();
    eh_ref type = plain_type("Thing"), asked = MADE(eh_new(txn, type)),
           crowded = MADE(eh_new(txn, type));
    OK(eh_name_put(txn, "both", EH_LIST(txn, asked, crowded)));
    char name[16];
    for (int i = 0; i < 33; i++) {
        assert_false(has_dict(crowded));
        snprintf(name, sizeof name, "field%d", i);
        OK(eh_attr_put(txn, crowded, name, num(i)));
    }
    assert_true(has_dict(crowded));
    assert_int_equal(length_of(eh_attr_dict(txn, crowded)), 33);
    OK(eh_attr_put(txn, asked, "field3", str("before")));
    check_store();
    GIVES_NONE(eh_attr_dict(txn, asked), EH_READ_ONLY, NULL);

    begin_write();
    OK(eh_put_str(txn, eh_attr_dict(txn, asked), "later", num(1)));
    check_store();
    assert_string_equal(attribute_names(asked), "field3 later ");
    assert_int_equal(eh_attr_get(txn, asked, "later"), num(1));
}

TEST(a_type_with_only_slots_takes_no_other_attribute)
{
    start();
    eh_ref type = MADE(DEFINE("Pair", .slots = NAMES("first"), .flags = EH_TYPE_NO_DICT));
    eh_ref object = MADE(eh_new(txn, type));
    FAILS(eh_attr_put(txn, object, "third", EH_NONE), EH_TYPE, "\"third\"");
    GIVES_NONE(eh_attr_dict(txn, object), EH_TYPE, "only slots");
    GIVES_NONE(eh_attr_get(txn, object, "first"), EH_NOT_FOUND, "\"first\"");
    FAILS(eh_attr_remove(txn, object, "first"), EH_NOT_FOUND, NULL);
    FAILS(eh_attr_put(txn, eh_type_of(txn, EH_NONE), "x", EH_NONE), EH_TYPE, NULL);
    OK(eh_attr_put(txn, eh_new(txn, DEFINE("Open", BASES(type))), "third", EH_NONE));
}

TEST(opaque_bytes_change_by_transactions)
{
    start();
    eh_ref object = MADE(
        eh_new_var(txn, DEFINE("Blob", .data_size = 5, .item_size = 3, .slots = NAMES("s")), 4));
    OK(eh_attr_put(txn, object, "s", EH_TRUE));
    OK(eh_data_write(txn, object, 0, "abcdefghijklmnopq", 17));
    OK(eh_name_put(txn, "blob", object));
    begin_write();
    OK(eh_data_write(txn, object, 3, "DEFG", 4));
    begin_write();
    OK(eh_data_write(txn, object, 0, "lost", 4));
    FAILS(eh_data_write(txn, object, 14, "over", 4), EH_RANGE, "17 opaque bytes");
    FAILS(eh_data_read(txn, object, SIZE_MAX, &(char){0}, 1), EH_RANGE, NULL);
    eh_abort(txn);

    check_store();
    char back[18] = {0};
    OK(eh_data_read(txn, object, 0, back, 17));
    assert_string_equal(back, "abcDEFGhijklmnopq");
    assert_int_equal(length_of(object), 4);
    assert_int_equal(eh_attr_get(txn, object, "s"), EH_TRUE);
    GIVES_NONE(eh_at(txn, object, 0), EH_TYPE, "not Blob");
}

RUN_TESTS(CASE(a_definition_lasts_and_can_be_repeated_by_a_reader),
          CASE(another_layout_under_one_name_shows_the_difference),
          CASE(a_forgotten_type_lives_as_long_as_its_instances),
          CASE(several_bases_give_their_slots_data_and_attributes),
          CASE(bases_that_cannot_be_combined_are_refused),
          CASE(instances_keep_their_own_order_without_a_dict),
          CASE(a_dict_is_made_when_asked_for_or_when_the_keys_are_full),
          CASE(a_type_with_only_slots_takes_no_other_attribute),
          CASE(opaque_bytes_change_by_transactions))
