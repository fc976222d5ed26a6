/* LMDB trusts its file. The guard must pass all that LMDB writes, and stop all that would harm it.
 */
#include "children.h"
#include "specimen.h"
#include "store/os/disk.h"

#include <fcntl.h>
#include <unistd.h>

enum { NAMES = 6000 };

static const char *name_of(uint64_t number)
{
    static char name[EH_NAME_MAX + 1];
    snprintf(name, sizeof name, "%05d%0*d", (int)number, number % 3 ? 1 : (int)(number % 500), 0);
    return name;
}

static const struct index_guard *guard(void)
{
    return &snapshot_of(txn_of(txn))->names.index.guard;
}

TEST(whatever_lmdb_writes_passes_the_guard)
{
    static bool present[NAMES];
    uint64_t seed = 1, overflows = 0, depth = 0;
    start();
    for (int round = 0; round < 60; round++) {
        /* Whole ranges come and go, so pages split, merge and are freed by the hundred. */
        uint64_t count = round % 10 < 2 ? NAMES : random_below(&seed, NAMES / (1 + round % 7 * 9));
        uint64_t first = random_below(&seed, NAMES), odds = 2 + random_below(&seed, 200);
        begin_write();
        for (uint64_t i = 0; i < count; i++) {
            uint64_t number = (first + i) % NAMES;
            bool wanted = (round % 2 == 0) == (round == 21 || random_below(&seed, odds) != 0);
            if (wanted)
                OK(eh_name_put(txn, name_of(number), num((int64_t)number)));
            else if (present[number])
                OK(eh_name_remove(txn, name_of(number)));
            present[number] = wanted;
        }
        reopen();
        begin_read();
        for (uint64_t i = 0; i < 200; i++) {
            uint64_t number = random_below(&seed, NAMES);
            if (present[number])
                assert_int_equal(int_of(named(name_of(number))), number);
            else
                GIVES_NONE(eh_name_get(txn, name_of(number)), EH_NOT_FOUND, NULL);
        }
        check_store();
        overflows += guard()->image.meta.free.overflows;
        depth = larger(depth, guard()->names.depth);
    }
    require_small_pages("all that passed, but the trees stayed shallow");
    assert_true(overflows > 0 && depth >= 3);
}

static uint64_t pages_checked(void)
{
    uint64_t count = 0;
    for (uint64_t i = 0; i <= guard()->image.meta.last_page / 64; i++)
        count += count_bits(guard()->checked[i]);
    return count;
}

TEST(opening_checks_no_page_of_the_names_and_a_lookup_only_its_path)
{
    start();
    for (uint64_t i = 0; i < NAMES; i++)
        OK(eh_name_put(txn, name_of(i), EH_NONE));
    reopen();
    begin_read();
    assert_true(guard()->names.leaves * guard()->image.meta.free.page_size > 100 * PAGE);
    assert_int_equal(pages_checked(), 0);
    named(name_of(NAMES / 2));
    assert_in_range(pages_checked(), guard()->names.depth, 2 * guard()->names.depth);
}

/* LMDB does not write a page that it takes and frees in one transaction, even if that is the last.
 */
TEST(the_file_may_end_before_pages_that_are_free)
{
    start();
    for (uint64_t i = 0; i < 1000; i++)
        OK(eh_name_put(txn, name_of(i), EH_NONE));
    reopen();
    begin_write();
    for (uint64_t i = 0; i < 1000; i++)
        OK(eh_name_remove(txn, name_of(i)));
    for (int round = 0; round < 5; round++) {
        OK(eh_name_put(txn, "kept", num(round)));
        reopen();
        begin_write();
    }
    struct index_meta newest = guard()->image.meta;
    uint64_t pages = 1 + larger(guard()->names.root, larger(newest.main.root, newest.free.root));
    close_store();

    assert_true(pages <= newest.last_page && newest.free.depth == 1 && !newest.free.overflows);
    assert_int_equal(truncate(part_paths[INDEX], (off_t)(pages * newest.free.page_size)), 0);
    start();
    check_store();
    begin_write();
    for (uint64_t i = 0; i < NAMES; i++)
        OK(eh_name_put(txn, name_of(i), named("kept")));
    reopen();
    check_store();
}

/* Each time, LMDB's tree would gain a level and lose it again. */
TEST(names_that_come_and_go_take_no_room_in_the_index)
{
    start();
    for (uint64_t width = 1; width <= 24; width += 23) {
        for (uint64_t round = 0; round < 1200 / width; round++) {
            begin_write();
            for (unsigned i = 0; i < width; i++)
                OK(eh_name_put(txn, width > 1 ? long_name(i) : name_of(round), EH_NONE));
            begin_write();
            for (eh_name name = {0}; eh_next_name(txn, "", &name) == EH_OK;)
                OK(eh_name_remove(txn, name.text));
        }
        reopen();
        check_store();
        assert_true(guard()->image.meta.last_page < 16);
    }
}

/* Changes all over the tree, so that every leaf is copied, and many are split or merged. */
TEST(a_checkpoint_fits_in_what_its_commits_reserved)
{
    uint64_t seed = 2;
    start();
    for (int round = 0; round < 40; round++) {
        uint64_t stride = 1 + random_below(&seed, 12), removing = random_below(&seed, 4);
        begin_write();
        for (uint64_t i = random_below(&seed, stride); i < NAMES / 4; i += stride)
            if (random_below(&seed, 3) >= removing)
                OK(eh_name_put(txn, name_of(i), num(round)));
            else if (eh_name_get(txn, name_of(i)))
                OK(eh_name_remove(txn, name_of(i)));
        commit();
        uint64_t reserved = file_size(part_paths[INDEX]);
        OK(eh_checkpoint(store));
        check_store();
        assert_true((guard()->image.meta.last_page + 1) * guard()->image.meta.free.page_size <=
                    reserved);
    }
}

/* ---- Damage to the specimen ---- */

static struct index_meta meta;
static struct index_tree names;
static struct files sound;

static void make_specimen(void)
{
    specimen_make();
    open_store(EH_OPEN_READ_ONLY);
    begin_read();
    meta = guard()->image.meta;
    names = guard()->names;
    close_store();
    files_free(&sound);
    sound = files_read();
}

static void make_deep_specimen(void)
{
    require_small_pages("the specimen's names do not make a tree of three levels");
    make_specimen();
    assert_int_equal(names.depth, 3);
}

static const struct index_page *page(uint64_t number)
{
    return (const void *)(sound.part[INDEX].data + number * meta.free.page_size);
}

static uint64_t offset_of(const void *place)
{
    return (uint64_t)((const uint8_t *)place - sound.part[INDEX].data);
}

static const struct index_page *first_leaf(void)
{
    return page(page_child(page(page_child(page(names.root), 0)), 0));
}

static uint64_t data_of(const struct index_page *leaf, unsigned index)
{
    return offset_of(page_key(leaf, index).mv_data) + page_key(leaf, index).mv_size;
}

static void flip(uint64_t offset, uint64_t bits)
{
    poke(INDEX, offset, peek(INDEX, offset) ^ bits);
}

static void begin_reading(void)
{
    open_store(EH_OPEN_READ_ONLY);
    begin_read();
}

static void abandon(void)
{
    eh_close(store);
    store = NULL;
    txn = NULL;
    files_write(&sound);
}

static void check_finds(const char *words)
{
    begin_reading();
    FAILS(eh_check(txn, NULL, NULL, NULL), EH_CORRUPT, words);
    abandon();
}

TEST(an_altered_name_or_value_is_damage_and_not_a_miss_or_another_object)
{
    make_deep_specimen();
    const uint64_t places[] = {offset_of(page_key(first_leaf(), 1).mv_data) + 100,
                               data_of(first_leaf(), 1)};
    for (size_t i = 0; i < 2; i++) {
        flip(places[i], 0x10);
        begin_reading();
        named("str");
        GIVES_NONE(eh_name_get(txn, long_name(1)), EH_CORRUPT, "has an entry that was altered");
        eh_abort(txn);
        begin_read();
        FAILS(eh_next_name(txn, "", &(eh_name){0}), EH_CORRUPT, "the file 'index' is damaged");
        abandon();
    }
}

/* What is found must be right, whatever else fails. */
static void look_up_every_name(const eh_name *all, size_t count, bool checked)
{
    for (size_t i = 0; i < count; i++) {
        OK(eh_savepoint(txn));
        eh_ref value = eh_name_get_n(txn, all[i].text, all[i].size);
        if (checked || value)
            assert_int_equal(value, all[i].value);
        else
            FAILS(eh_last_status(), EH_CORRUPT, "'index'");
        OK(eh_rollback(txn));
    }
}

TEST(no_flipped_bit_in_a_branch_hides_a_name)
{
    static eh_name all[2 * LONG_NAMES];
    size_t count = 0;
    make_deep_specimen();
    begin_reading();
    while (eh_next_name(txn, "", &all[count]) == EH_OK) {
        all[count + 1] = all[count];
        count++;
    }
    abandon();

    const struct index_page *branches[] = {page(names.root), page(page_child(page(names.root), 0))};
    for (size_t i = 0; i < 4; i++) {
        /* The header and the first offsets; a key's size and its first bytes. */
        const struct index_page *branch = branches[i / 2];
        uint64_t start = i % 2 ? offset_of(&page_node(branch, 1)->high) : offset_of(branch) + 8;
        for (uint64_t bit = 0; bit < 12 * 8; bit++) {
            flip(start + bit / 8, UINT64_C(1) << bit % 8);
            begin_reading();
            look_up_every_name(all, count, false);
            look_up_every_name(all, count, eh_check(txn, NULL, NULL, NULL) == EH_OK);
            close_store();
            flip(start + bit / 8, UINT64_C(1) << bit % 8);
        }
    }
}

static void set_child(const struct index_page *branch, unsigned index, uint64_t child)
{
    flip(offset_of(page_node(branch, index)), page_child(branch, index) ^ child);
}

TEST(a_branch_that_leads_to_itself_to_the_wrong_leaf_or_nowhere_is_damage)
{
    make_deep_specimen();
    const struct index_page *branch = page(page_child(page(names.root), 0));
    const struct {
        uint64_t child;
        const char *words;
    } cases[] = {{branch->number, "has a wrong header"},
                 {page_child(branch, 1), "has keys that belong elsewhere"},
                 {1, "is referred to, but is not there"},
                 {UINT64_C(1) << 40, "is referred to, but is not there"}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        set_child(branch, 0, cases[i].child);
        begin_reading();
        GIVES_NONE(eh_name_get(txn, long_name(0)), EH_CORRUPT, cases[i].words);
        abandon();
    }
}

/* The commit stands in the log; the file is left as it was. */
static void checkpoint_refuses(const char *name, bool remove, const char *words)
{
    struct bytes before = bytes_read(part_paths[INDEX]);
    start();
    OK(remove ? eh_name_remove(txn, name) : eh_name_put(txn, name, EH_TRUE));
    commit();
    FAILS(eh_checkpoint(store), EH_CORRUPT, words);
    begin_read();
    assert_int_equal(eh_name_get(txn, name), remove ? 0 : EH_TRUE);
    struct bytes after = bytes_read(part_paths[INDEX]);
    assert_memory_equal(before.data, after.data, (meta.last_page + 1) * meta.free.page_size);
    free(before.data);
    free(after.data);
    abandon();
}

TEST(a_checkpoint_does_not_write_over_a_page_that_is_wrongly_listed_as_free)
{
    make_deep_specimen();
    uint64_t list = data_of(page(meta.free.root), 0);
    poke(INDEX, list + WORD, first_leaf()->number);
    checkpoint_refuses("str", false, "is in two places at once");
    poke(INDEX, list, UINT64_C(1) << 40);
    checkpoint_refuses("str", false, "has a list of free pages that is too long");
    poke(INDEX, list + WORD, meta.last_page + 1);
    checkpoint_refuses("str", false, "is referred to, but is not there");
}

TEST(a_checkpoint_that_removes_a_name_merges_with_no_damaged_leaf)
{
    make_deep_specimen();
    const uint64_t dirty = 0x10;
    flip(offset_of(&first_leaf()->flags), dirty);
    checkpoint_refuses(long_name(9), true, "has a wrong header");
}

TEST(check_accounts_for_every_page)
{
    make_deep_specimen();
    uint64_t newest = offset_of(page(meta.id % 2)->nodes), list = data_of(page(meta.free.root), 0);
    poke(INDEX, list, peek(INDEX, list) - 1);
    check_finds("a page is neither used nor free");
    flip(newest + offsetof(struct index_meta, free.entries), 4);
    check_finds("a tree's totals are wrong");
    flip(data_of(page(meta.main.root), 0) + offsetof(struct index_tree, leaves), 1);
    check_finds("a tree's totals are wrong");
    flip(offset_of(first_leaf()->nodes), 2);
    check_finds("has entries out of place");
    uint64_t swapped = first_leaf()->nodes[0] ^ first_leaf()->nodes[1];
    flip(offset_of(first_leaf()->nodes), swapped << 16 | swapped);
    check_finds("has keys out of order");
}

TEST(no_flipped_bit_in_a_meta_page_does_harm)
{
    make_specimen();
    int refused = 0;
    for (uint64_t bit = 0; bit < 2 * 8 * (sizeof(struct index_page) + sizeof meta); bit += 3) {
        flip(bit % 2 * meta.free.page_size + bit / 2 / 8, UINT64_C(1) << bit / 2 % 8);
        eh_status status = eh_open(STORE, EH_NO_SYNC | EH_NO_AUTO_COLLECT, &store);
        if (status == EH_OK) {
            begin_write();
            status = eh_name_put(txn, "new", eh_name_get(txn, long_name(7)));
        }
        if (status == EH_OK)
            status = eh_commit(txn);
        if (status == EH_OK)
            status = eh_checkpoint(store);
        if (status != EH_OK)
            FAILS(status, EH_CORRUPT, "the file 'index'");
        refused += status != EH_OK;
        abandon();
    }
    assert_true(refused > 100);
}

static struct {
    eh_store *reader, *newcomer;
    int fd, lookups;
    off_t at;
    struct index_meta old;
} torn;

static void look_up(eh_store *opened)
{
    eh_txn *reading;
    OK(eh_read(opened, &reading));
    torn.lookups += eh_name_get(reading, "older") == EH_TRUE;
    eh_abort(reading);
}

/* Shows readers the new id beside the rest of the old page, as a processor may for an instant. */
static int tear_meta_page(const struct disk_event *event)
{
    if (event->site != FLUSH_INDEX_META)
        return 0;
    const ssize_t size = offsetof(struct index_meta, id);
    struct index_meta whole;
    REQUIRE(pread(torn.fd, &whole, sizeof whole, torn.at) == sizeof whole);
    REQUIRE(whole.id == torn.old.id + 2 && pwrite(torn.fd, &torn.old, size, torn.at) == size);
    look_up(torn.reader);
    OK(eh_open(STORE, 0, &torn.newcomer));
    look_up(torn.newcomer);
    REQUIRE(pwrite(torn.fd, &whole, size, torn.at) == size);
    return 0;
}

TEST(neither_a_lookup_nor_an_opening_sees_a_meta_page_that_is_being_written)
{
    /* The first two write over pages that lack a tree. */
    enum { ROUNDS = 4 };
    start();
    OK(eh_name_put(txn, "older", EH_TRUE));
    commit();
    OK(eh_open(STORE, EH_OPEN_READ_ONLY, &torn.reader));
    torn.fd = open(part_paths[INDEX], O_RDWR);
    for (int round = 0; round < ROUNDS; round++) {
        begin_write();
        GIVES_NONE(eh_name_get(txn, "absent"), EH_NOT_FOUND, NULL);
        OK(eh_name_put(txn, "newer", num(round)));
        struct index_meta newest = guard()->image.meta;
        commit();
        torn.at = (off_t)((newest.id + 1) % 2 * newest.free.page_size + sizeof(struct index_page));
        REQUIRE(pread(torn.fd, &torn.old, sizeof torn.old, torn.at) == sizeof torn.old);
        disk_observer = tear_meta_page;
        OK(eh_checkpoint(store));
        disk_observer = NULL;
        OK(eh_close(torn.newcomer));
    }
    close(torn.fd);
    OK(eh_close(torn.reader));
    assert_int_equal(torn.lookups, 2 * ROUNDS);
}

RUN_TESTS(CASE(whatever_lmdb_writes_passes_the_guard),
          CASE(opening_checks_no_page_of_the_names_and_a_lookup_only_its_path),
          CASE(the_file_may_end_before_pages_that_are_free),
          CASE(names_that_come_and_go_take_no_room_in_the_index),
          CASE(a_checkpoint_fits_in_what_its_commits_reserved),
          CASE(an_altered_name_or_value_is_damage_and_not_a_miss_or_another_object),
          CASE(no_flipped_bit_in_a_branch_hides_a_name),
          CASE(a_branch_that_leads_to_itself_to_the_wrong_leaf_or_nowhere_is_damage),
          CASE(a_checkpoint_does_not_write_over_a_page_that_is_wrongly_listed_as_free),
          CASE(a_checkpoint_that_removes_a_name_merges_with_no_damaged_leaf),
          CASE(check_accounts_for_every_page), CASE(no_flipped_bit_in_a_meta_page_does_harm),
          CASE(neither_a_lookup_nor_an_opening_sees_a_meta_page_that_is_being_written))
