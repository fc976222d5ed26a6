#include "children.h"
#include "fixture.h"

#include <float.h>
#include <locale.h>
#include <math.h>
#include <unistd.h>

enum { LINE_FULL = 65536 };

/* The line without its newline, good until the next call. */
static const char *printed(eh_ref object)
{
    static char line[2 * LINE_FULL];
    FILE *out = fmemopen(line, sizeof line, "w");
    REQUIRE(out);
    OK(eh_print(txn, object, out));
    size_t size = (size_t)ftell(out);
    fclose(out);
    REQUIRE(size && strchr(line, '\n') == line + size - 1);
    line[size - 1] = '\0';
    return line;
}

#define PRINTS(object, text) assert_string_equal(printed(MADE(object)), text)

static bool ends_with(const char *text, const char *end)
{
    return strlen(text) >= strlen(end) && strcmp(text + strlen(text) - strlen(end), end) == 0;
}

static eh_ref all_ones(size_t bytes)
{
    return MADE(eh_bigint(txn, false, eh_as_bytes(txn, filled_bytes(bytes, 0xff), NULL), bytes));
}

TEST(singletons_and_ints_print_as_in_python)
{
    start();
    PRINTS(EH_LIST(txn, EH_NONE, EH_TRUE, EH_FALSE, EH_NOT_IMPLEMENTED, EH_ELLIPSIS),
           "[None, True, False, NotImplemented, Ellipsis]");
    PRINTS(EH_LIST(txn, num(0), num(-5), num(1000000000), num(INT64_MIN), num(INT64_MAX)),
           "[0, -5, 1000000000, -9223372036854775808, 9223372036854775807]");
    PRINTS(eh_bigint(txn, true, (uint8_t[17]){[16] = 1}, 17),
           "-340282366920938463463374607431768211456");

    const char *line = printed(all_ones(2048));
    assert_int_equal(strlen(line), 4933);
    assert_memory_equal(line, "118973149535723176508", 21);
    assert_true(ends_with(line, "4066815"));
    line = printed(all_ones(2049));
    assert_memory_equal(line, "0x", 2);
    assert_int_equal(strlen(line + 2), 2 * 2049);
    assert_int_equal(strspn(line + 2, "f"), 2 * 2049);
}

static void require_floats(void)
{
    static const struct {
        double value;
        const char *text;
    } floats[] = {{0.0, "0.0"},
                  {-0.0, "-0.0"},
                  {0.1, "0.1"},
                  {0.1 + 0.2, "0.30000000000000004"},
                  {-1234.5, "-1234.5"},
                  {1e15, "1000000000000000.0"},
                  {1e16, "1e+16"},
                  {1e23, "1e+23"},
                  {1e-4, "0.0001"},
                  {1.5e-5, "1.5e-05"},
                  {0x1p-44, "5.684341886080802e-14"},
                  {0x1p-1074, "5e-324"},
                  {DBL_MAX, "1.7976931348623157e+308"},
                  {-INFINITY, "-inf"},
                  {-NAN, "nan"}};
    for (size_t i = 0; i < sizeof floats / sizeof *floats; i++)
        PRINTS(eh_float(txn, floats[i].value), floats[i].text);
    PRINTS(eh_complex(txn, 1, -2.5), "(1-2.5j)");
    PRINTS(eh_complex(txn, 0, 1), "1j");
    PRINTS(eh_complex(txn, -0.0, NAN), "(-0+nanj)");
    PRINTS(eh_complex(txn, -DBL_MIN, -DBL_MIN),
           "(-2.2250738585072014e-308-2.2250738585072014e-308j)");
}

TEST(floats_are_the_shortest_that_read_back)
{
    start();
    require_floats();
    uint64_t seed = 1;
    for (int i = 0; i < 2000; i++) {
        uint64_t bits = random_next(&seed);
        double value;
        memcpy(&value, &bits, sizeof value);
        assert_true(isnan(value) || strtod(printed(eh_float(txn, value)), NULL) == value);
    }
}

TEST(floats_ignore_the_locale)
{
    start();
    shell("localedef -i de_DE -f ISO-8859-1 ./comma >/dev/null 2>&1 || true");
    char here[4096];
    REQUIRE(getcwd(here, sizeof here) && setenv("LOCPATH", here, 1) == 0);
    bool found = setlocale(LC_NUMERIC, "comma");
    unsetenv("LOCPATH");
    if (!found)
        skip();
    assert_string_equal(localeconv()->decimal_point, ",");
    require_floats();
    setlocale(LC_NUMERIC, "C");
}

TEST(text_is_quoted_and_escaped)
{
    start();
    PRINTS(EH_LIST(txn, str(""), str("it's"), str("'\""), str("a\\b"), str("é日😀")),
           "['', \"it's\", '\\'\"', 'a\\\\b', 'é日😀']");
    PRINTS(eh_str_n(txn, "\0\t\n\r\x1b\x7f\xc2\x9b", 8), "'\\x00\\t\\n\\r\\x1b\\x7f\\x9b'");
    PRINTS(str("\u061c\u200f\u2028\u202e\u202c\u2066\u2069\xed\xa0\x80\U000e0041"),
           "'\\u061c\\u200f\\u2028\\u202e\\u202c\\u2066\\u2069\\ud800\\U000e0041'");
    PRINTS(eh_bytes(txn, "a\0\n\xc3\xa9'", 6), "b\"a\\x00\\n\\xc3\\xa9'\"");

    eh_ref type = plain_type("new\nline"), odd = MADE(eh_new(txn, type));
    OK(eh_attr_put(txn, odd, "\x1b[2J", type));
    PRINTS(odd, "new\\nline(\\x1b[2J=<class 'new\\nline'>)");
}

TEST(containers_print_as_in_python)
{
    start();
    PRINTS(EH_TUPLE(txn, eh_tuple(txn, NULL, 0), eh_list(txn, NULL, 0), eh_dict(txn, NULL, 0),
                    eh_set(txn, NULL, 0), eh_frozenset(txn, NULL, 0)),
           "((), [], {}, set(), frozenset())");
    PRINTS(EH_DICT(txn, EH_TUPLE(txn, num(1)), EH_SET(txn, num(3), num(2)), str("b"),
                   eh_frozenset(txn, EH_REFS(str("x")), 1)),
           "{(1,): {3, 2}, 'b': frozenset({'x'})}");
    begin_read();
    PRINTS(EH_TUPLE(txn, str("made in a reader"), eh_float(txn, 2)), "('made in a reader', 2.0)");
}

TEST(instances_show_their_data_items_and_attributes)
{
    start();
    eh_ref type = eh_type_define(txn, &(eh_type_spec){.name = "app.Node",
                                                      .slots = (const char *[]){"a", "b", NULL},
                                                      .data_size = 2,
                                                      .flags = EH_TYPE_REF_ITEMS});
    eh_ref node = MADE(eh_new_var(txn, type, 2));
    OK(eh_data_write(txn, node, 0, "'\1", 2));
    OK(eh_put_at(txn, node, 1, node));
    OK(eh_attr_put(txn, node, "label", str("leaf")));
    OK(eh_attr_put(txn, node, "b", eh_type_of(txn, num(1))));
    PRINTS(node, "app.Node(b'\\'\\x01', [None, app.Node(...)], b=<class 'int'>, label='leaf')");

    eh_ref row = eh_type_define(txn, &(eh_type_spec){.name = "Row", .item_size = 2});
    PRINTS(eh_new_var(txn, row, 1), "Row(b'\\x00\\x00')");
    eh_ref plain = MADE(eh_new(txn, plain_type("Plain")));
    PRINTS(plain, "Plain()");
    OK(eh_put(txn, eh_attr_dict(txn, plain), EH_TUPLE(txn, num(1)), num(2)));
    PRINTS(plain, "Plain((1,)=2)");

    char text[80];
    snprintf(text, sizeof text, "<weakref to Plain at %llu>", (unsigned long long)plain);
    PRINTS(eh_weakref(txn, plain), text);
    PRINTS(eh_weakref(txn, EH_NONE), "<weakref; dead>");
}

TEST(cycles_end_and_shared_objects_are_repeated)
{
    start();
    eh_ref shared = EH_LIST(txn, num(1)), dict = EH_DICT(txn, str("a"), shared, str("b"), shared);
    eh_ref tuple = EH_TUPLE(txn, dict);
    OK(eh_put_str(txn, dict, "dict", dict));
    OK(eh_put_str(txn, dict, "tuple", tuple));
    PRINTS(tuple, "({'a': [1], 'b': [1], 'dict': {...}, 'tuple': (...)},)");
}

static void deep_chains(void)
{
    start();
    eh_ref chain = EH_NONE;
    for (int i = 0; i < 1000000; i++)
        chain = EH_LIST(txn, chain);
    const char *line = printed(MADE(chain));
    REQUIRE(strspn(line, "[") == 101 && strncmp(line + 101, "...", 3) == 0);
    REQUIRE(strspn(line + 104, "]") == 101 && strlen(line) == 205);

    /* After one list, the last of these opens its two frames at the very limit. */
    eh_ref type = eh_type_define(txn, &(eh_type_spec){.name = "T", .flags = EH_TYPE_REF_ITEMS});
    for (int i = 0; i < 200; i++) {
        eh_ref link = eh_new_var(txn, type, 1);
        OK(eh_put_at(txn, link, 0, chain));
        chain = link;
    }
    REQUIRE(strstr(printed(EH_LIST(txn, chain)), "T([T(...)])"));
    close_store();
}

TEST(depth_is_cut_and_needs_no_stack)
{
    on_small_stack(deep_chains);
}

static void require_cut(eh_ref object, const char *end)
{
    const char *line = printed(MADE(object));
    assert_in_range(strlen(line), LINE_FULL, LINE_FULL + 1000);
    assert_true(ends_with(line, end));
}

TEST(a_long_line_is_cut)
{
    start();
    eh_ref doubled = num(1);
    for (int i = 0; i < 100; i++)
        doubled = EH_TUPLE(txn, doubled, doubled);
    require_cut(doubled, ", ...), ...)");
    require_cut(EH_LIST(txn, filled_bytes(100000, 'x'), num(1)), "xx'..., ...]");
    require_cut(EH_DICT(txn, filled_bytes(100000, 'x'), num(1)), "xx'...: ...}");
    require_cut(all_ones(100000), "ff...");
    eh_ref blob = eh_type_define(txn, &(eh_type_spec){.name = "Blob", .data_size = 100000});
    require_cut(eh_new(txn, blob), "\\x00'...)");
}

TEST(printing_changes_nothing_and_keeps_the_last_error)
{
    start();
    eh_ref thing = eh_new(txn, plain_type("Thing"));
    OK(eh_attr_put(txn, thing, "size", EH_TUPLE(txn, all_ones(9), eh_float(txn, 0x1p-1074))));
    OK(eh_name_put(txn, "thing", thing));
    begin_write();
    uint64_t before = eh_commit_number(txn), after;
    assert_string_equal(printed(eh_name_get(txn, "missing")), "<no object>");
    PRINTS(named("thing"), "Thing(size=(4722366482869645213695, 5e-324))");
    FAILS(eh_last_status(), EH_NOT_FOUND, "missing");

    FILE *out = fopen("out", "w");
    REQUIRE(out);
    errno = EDOM;
    OK(eh_print(txn, named("thing"), out));
    assert_int_equal(errno, EDOM);
    assert_int_equal(file_size("out"), 45);
    fclose(out);
    OK(eh_commit_numbered(txn, &after));
    assert_int_equal(after, before);
}

TEST(a_failure_to_print_spoils_nothing)
{
    open_store(EH_CREATE | EH_NO_SYNC | EH_STRICT);
    begin_write();
    FILE *full = fopen("/dev/full", "w"), *input = fopen("/dev/null", "r");
    REQUIRE(full && input);
    FAILS_WITH(eh_print(txn, EH_NONE, full), ENOSPC, "cannot print");
    FAILS_WITH(eh_print(txn, filled_bytes(100000, 0), full), ENOSPC, "cannot print");
    FAILS_WITH(eh_print(txn, EH_NONE, input), EBADF, "cannot print");
    FAILS(eh_print(txn, EH_NONE, NULL), EH_INVALID, "NULL");
    FAILS(eh_print(txn, 123456, full), EH_INVALID, "no object");
    OK(eh_name_put(txn, "still", EH_TRUE));
    OK(eh_commit(txn));
    FAILS(eh_print(txn, EH_NONE, full), EH_CLOSED, "ended");
    fclose(full);
    fclose(input);
}

RUN_TESTS(CASE(singletons_and_ints_print_as_in_python),
          CASE(floats_are_the_shortest_that_read_back), CASE(floats_ignore_the_locale),
          CASE(text_is_quoted_and_escaped), CASE(containers_print_as_in_python),
          CASE(instances_show_their_data_items_and_attributes),
          CASE(cycles_end_and_shared_objects_are_repeated), CASE(depth_is_cut_and_needs_no_stack),
          CASE(a_long_line_is_cut), CASE(printing_changes_nothing_and_keeps_the_last_error),
          CASE(a_failure_to_print_spoils_nothing))
