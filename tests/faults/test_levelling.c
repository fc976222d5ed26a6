/* Writing and deleting without end: the files level off, and compaction returns to the live size.
 */
#include "fixture.h"

#include <inttypes.h>

enum { ITEMS = 2000, PHASES = 8, NAME_SIZE = 32 };

static uint64_t file_lengths(void)
{
    return file_size(STORE "/heap") + file_size(STORE "/log") + file_size(STORE "/index");
}

/* Sizes from a few bytes to 64 KiB, evenly by their logarithm. No name is ever used again. A third
 * of the items are cycles. */
static void replace_item(int64_t *serials, int64_t serial, uint64_t *seed)
{
    char name[NAME_SIZE];
    int64_t *place = &serials[serial <= ITEMS ? (uint64_t)serial - 1 : random_below(seed, ITEMS)];
    snprintf(name, sizeof name, "item/%" PRId64, *place);
    if (*place)
        OK(eh_name_remove(txn, name));
    *place = serial;
    size_t size = random_below(seed, UINT64_C(8) << random_below(seed, 14));
    eh_ref item = MADE(EH_DICT(txn, str("data"), filled_bytes(size, (int)serial)));
    if (serial % 3 == 0)
        OK(eh_put_str(txn, item, "self", item));
    snprintf(name, sizeof name, "item/%" PRId64, serial);
    OK(eh_name_put(txn, name, item));
}

TEST(the_files_level_off_and_compact_to_the_live_size)
{
    static int64_t serials[ITEMS];
    uint64_t seed = (uint64_t)setting("EVERHEAP_SEED", 1), peaks[PHASES] = {0};
    int64_t commits = setting("EVERHEAP_COMMITS", 24000), serial = 0;
    eh_txn *reader = NULL;
    open_store(EH_CREATE | EH_NO_SYNC);
    for (int64_t i = 0; i < commits; i++) {
        begin_write();
        for (int items = 0; items < 4; items++)
            replace_item(serials, ++serial, &seed);
        if (i % 50 != 0)
            continue;
        OK(eh_collect(txn, i % 500 ? EH_GENERATION_AUTO : EH_GENERATION_ALL, 0, NULL, NULL));
        commit();
        /* Some reader is always there. */
        eh_txn *older = reader;
        OK(eh_read(store, &reader));
        eh_abort(older);
        uint64_t *peak = &peaks[i * PHASES / commits], length = file_lengths();
        *peak = length > *peak ? length : *peak;
    }
    eh_abort(reader);
    collect(EH_GENERATION_ALL, 0);
    uint64_t live = stats().live_bytes;
    close_store();
    OK(eh_compact(STORE, NULL));
    print_message("%" PRId64 " commits; KiB live %" PRIu64 ", in the files at most %" PRIu64
                  " early and %" PRIu64 " late, compacted %" PRIu64 "\n",
                  commits, live >> 10, peaks[2] >> 10, peaks[PHASES - 1] >> 10,
                  file_lengths() >> 10);

    for (int phase = 3; phase < PHASES; phase++)
        assert_in_range(peaks[phase], live, peaks[2] + peaks[2] / 5);
    assert_in_range(file_size(STORE "/heap"), live * 9 / 10, live * 11 / 10);
    assert_in_range(file_lengths(), live * 9 / 10, live * 13 / 10);
    open_store(0);
    check_store();
    assert_int_equal(stats().names, ITEMS);
}

RUN_TESTS(CASE(the_files_level_off_and_compact_to_the_live_size))
