/* Truncated, altered, foreign and newer files: each is an error that says which. */
#include "specimen.h"
#include "store/base/checksum.h"

#include <sys/stat.h>
#include <unistd.h>

static struct files sound;

static void make_specimen(void)
{
    specimen_make();
    files_free(&sound);
    sound = files_read();
}

/* Leaves the files as a writer that was killed would. */
static void crash(void)
{
    specimen_change();
    files_free(&sound);
    sound = files_read();
    close_store();
    files_write(&sound);
}

static bool is_unchanged(enum part part, struct bytes before)
{
    struct bytes now = bytes_read(part_paths[part]);
    bool same = now.size == before.size && memcmp(now.data, before.data, now.size) == 0;
    free(now.data);
    return same;
}

static void every_opening_fails(eh_status status, const char *words)
{
    static const unsigned flags[] = {EH_OPEN_READ_ONLY, 0, EH_CREATE};
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++) {
        FAILS(eh_open(STORE, flags[i], &store), status, words);
        assert_non_null(strstr(eh_last_message(), STORE));
        assert_null(store);
    }
    FAILS(eh_compact(STORE, NULL), status, words);
}

/* Also holds that the attempts destroy no evidence, and then undoes the damage. */
static void refused(eh_status status, const char *words)
{
    struct files damaged = files_read();
    every_opening_fails(status, words);
    for (enum part part = HEAP; part <= INDEX; part++)
        assert_true(is_unchanged(part, damaged.part[part]));
    files_free(&damaged);
    files_write(&sound);
}

static void cut(enum part part, uint64_t length)
{
    assert_int_equal(truncate(part_paths[part], (off_t)length), 0);
}

static void opens_sound(unsigned flags)
{
    open_store(flags);
    check_store();
    named("instance");
}

TEST(a_truncated_heap_is_refused)
{
    make_specimen();
    const uint64_t lengths[] = {0, 5, 63, 64, 600, PAGE, CHUNK, sound.part[HEAP].size - 1};
    for (size_t i = 0; i < sizeof lengths / sizeof *lengths; i++) {
        cut(HEAP, lengths[i]);
        refused(EH_CORRUPT, "the file 'heap' is truncated");
    }
}

TEST(a_heap_cut_short_of_blocks_that_the_log_lacks_is_refused)
{
    make_specimen();
    uint64_t length = sound.part[HEAP].size;
    start();
    OK(eh_name_put(txn, "huge", filled_bytes(8 * MIB, 'h')));
    commit();
    struct files crashed = files_read();
    close_store();
    files_write(&crashed);
    files_free(&crashed);
    cut(HEAP, length);
    refused(EH_CORRUPT, "the file 'heap' is truncated");
}

TEST(a_truncated_index_is_refused)
{
    make_specimen();
    const uint64_t lengths[] = {0, 100, PAGE, PAGE + 100, 2 * PAGE, 9 * PAGE + 1};
    for (size_t i = 0; i < sizeof lengths / sizeof *lengths; i++) {
        cut(INDEX, lengths[i]);
        refused(EH_CORRUPT, "the file 'index' is truncated");
    }
}

TEST(a_truncated_log_is_refused)
{
    make_specimen();
    crash();
    uint64_t start = peek(HEAP, CHECKPOINT_FIRST + offsetof(struct checkpoint, at.offset));
    const uint64_t lengths[] = {0, start, start + 1000, 200 * KIB};
    for (size_t i = 0; i < sizeof lengths / sizeof *lengths; i++) {
        cut(LOG, lengths[i]);
        refused(EH_CORRUPT, "the file 'log' is truncated");
    }
}

TEST(a_missing_file_is_named)
{
    static const char *const words[] = {"'heap' is missing", "'log' is missing",
                                        "'index' is missing"};
    make_specimen();
    for (enum part part = HEAP; part <= INDEX; part++) {
        assert_int_equal(unlink(part_paths[part]), 0);
        every_opening_fails(EH_CORRUPT, words[part]);
        assert_int_not_equal(access(part_paths[part], F_OK), 0);
        files_write(&sound);
    }
}

TEST(every_altered_bit_of_the_header_is_noticed)
{
    make_specimen();
    for (uint64_t bit = 0; bit < 8 * sizeof(struct header); bit++) {
        uint64_t at = bit / 64 * WORD, word = peek(HEAP, at);
        poke(HEAP, at, word ^ UINT64_C(1) << bit % 64);
        FAILS(eh_open(STORE, 0, &store), EH_CORRUPT,
              at == 0 ? "not an Everheap store" : "its checksum is wrong");
        poke(HEAP, at, word);
    }
}

TEST(either_copy_of_the_checkpoint_will_do_but_one_is_needed)
{
    make_specimen();
    for (uint64_t copy = CHECKPOINT_FIRST; copy <= CHECKPOINT_SECOND; copy *= 2) {
        poke(HEAP, copy + WORD, 99);
        opens_sound(0);
        close_store();
        files_write(&sound);
    }
    poke(HEAP, CHECKPOINT_FIRST + WORD, 99);
    poke(HEAP, CHECKPOINT_SECOND + WORD, 99);
    refused(EH_CORRUPT, "no checkpoint is whole");
}

static void claim(size_t field, uint64_t value)
{
    poke(HEAP, field, value);
    struct bytes heap = bytes_read(part_paths[HEAP]);
    poke(HEAP, offsetof(struct header, checksum),
         checksum(heap.data, offsetof(struct header, checksum), 0));
    free(heap.data);
}

TEST(a_newer_format_is_unsupported_and_not_damaged)
{
    make_specimen();
    claim(offsetof(struct header, version), 2);
    refused(EH_UNSUPPORTED, "format version 2, which needs a newer Everheap");
    claim(offsetof(struct header, required_features), 4);
    refused(EH_UNSUPPORTED, "opening the store needs features (0x4) of a newer Everheap");

    claim(offsetof(struct header, writer_features), 8);
    FAILS(eh_open(STORE, 0, &store), EH_UNSUPPORTED, "writing to the store needs features (0x8)");
    FAILS(eh_compact(STORE, NULL), EH_UNSUPPORTED, "writing to the store needs features (0x8)");
    opens_sound(EH_OPEN_READ_ONLY);
}

TEST(another_kind_of_file_is_refused)
{
    make_specimen();
    FAILS(eh_open(part_paths[HEAP], EH_CREATE, &store), EH_CORRUPT, "it is not a directory");
    bytes_write(part_paths[HEAP], sound.part[INDEX]);
    refused(EH_CORRUPT, "not an Everheap store: the file 'heap' has another magic number");
    bytes_write(part_paths[INDEX], sound.part[HEAP]);
    refused(EH_CORRUPT, "it is not an LMDB file");

    for (enum part part = HEAP; part < PARTS; part++) {
        assert_int_equal(unlink(part_paths[part]) | mkfifo(part_paths[part], 0666), 0);
        every_opening_fails(EH_CORRUPT, "is not a regular file");
        assert_int_equal(unlink(part_paths[part]) | mkdir(part_paths[part], 0777), 0);
        every_opening_fails(EH_CORRUPT, "is not a regular file");
        assert_int_equal(rmdir(part_paths[part]), 0);
        files_write(&sound);
    }
}

TEST(files_of_another_store_or_another_time_are_refused)
{
    make_specimen();
    eh_store *other;
    OK(eh_open("other.heap", EH_CREATE, &other));
    OK(eh_close(other));
    assert_int_equal(rename("other.heap/index", part_paths[INDEX]), 0);
    refused(EH_CORRUPT, "the file 'index' belongs to another store");

    specimen_change();
    close_store();
    struct bytes newer = bytes_read(part_paths[INDEX]);
    bytes_write(part_paths[INDEX], sound.part[INDEX]);
    refused(EH_CORRUPT, "the file 'index' is older than the heap");
    bytes_write(part_paths[INDEX], newer);
    refused(EH_CORRUPT, "the file 'index' is newer than the heap and the log");
    free(newer.data);
}

TEST(whatever_the_lock_file_holds_is_ignored)
{
    make_specimen();
    crash();
    struct bytes lock = sound.part[LOCK];
    uint64_t seed = 1;
    for (int round = 0; round < 8; round++) {
        for (size_t i = round % 2 * WORD; i < lock.size; i++)
            lock.data[i] = round < 2 ? 0xff : (uint8_t)random_next(&seed);
        files_write(&sound);
        if (round >= 6)
            cut(LOCK, 100);
        opens_sound(EH_OPEN_READ_ONLY);
        close_store();
        opens_sound(0);
        begin_write();
        OK(eh_name_remove(txn, "largest"));
        close_store();
    }
}

/* A record that fails its checksum cannot be told from one that a power cut tore. */
TEST(the_log_ends_before_an_altered_record)
{
    make_specimen();
    crash();
    opens_sound(EH_OPEN_READ_ONLY);
    uint64_t first = snapshot_of(txn_of(txn))->checkpoint.at.offset,
             commits = eh_commit_number(txn);
    close_store();
    uint64_t second = first + peek(LOG, first + offsetof(struct record_header, size));
    poke(LOG, second + 100, ~peek(LOG, second + 100));
    opens_sound(0);
    assert_int_equal(eh_commit_number(txn), commits - 4);
    named("later");
    named("large");
}

RUN_TESTS(CASE(a_truncated_heap_is_refused),
          CASE(a_heap_cut_short_of_blocks_that_the_log_lacks_is_refused),
          CASE(a_truncated_index_is_refused), CASE(a_truncated_log_is_refused),
          CASE(a_missing_file_is_named), CASE(every_altered_bit_of_the_header_is_noticed),
          CASE(either_copy_of_the_checkpoint_will_do_but_one_is_needed),
          CASE(a_newer_format_is_unsupported_and_not_damaged),
          CASE(another_kind_of_file_is_refused),
          CASE(files_of_another_store_or_another_time_are_refused),
          CASE(whatever_the_lock_file_holds_is_ignored),
          CASE(the_log_ends_before_an_altered_record))
