#include "fixture.h"

#include <limits.h>

/* The list is read from the header, so a status cannot be added there and forgotten here. */
TEST(every_status_in_the_header_has_its_name)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%.*s/../../runtime/everheap.h",
             (int)(strrchr(__FILE__, '/') - __FILE__), __FILE__);
    FILE *header = fopen(path, "r");
    REQUIRE(header);
    char line[200], name[64];
    bool inside = false;
    int count = 0;
    while (fgets(line, sizeof line, header) && !strstr(line, "} eh_status;")) {
        if (inside && sscanf(line, " %63[A-Z_0-9]", name) == 1 && strncmp(name, "EH_", 3) == 0)
            assert_string_equal(eh_status_name((eh_status)count++), name);
        inside = inside || strstr(line, "enum eh_status {");
    }
    fclose(header);
    assert_true(count > EH_EXISTS);
    assert_string_equal(eh_status_name((eh_status)count), "(unknown status)");
}

TEST(a_number_that_is_no_status_has_a_name_too)
{
    static const int numbers[] = {-1, 1000, INT_MAX, INT_MIN};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        assert_string_equal(eh_status_name((eh_status)numbers[i]), "(unknown status)");
}

RUN_TESTS(CASE(every_status_in_the_header_has_its_name),
          CASE(a_number_that_is_no_status_has_a_name_too))
