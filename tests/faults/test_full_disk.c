/* Disks that really are full, where a store to an unreserved page raises SIGBUS: a small tmpfs, and
 * images of ext4 and XFS. */
#include "store/heap/chunks.h"

#include "children.h"
#include "fixture.h"
#include "isolation.h"

#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

enum { PAGE_BYTES = 4096, DISK_BYTES = 6 << 20, NAME_SIZE = 128 };

/* Each fills another file first: the heap with large or small objects, the index, or the log. */
static const struct load {
    size_t size;
    int per_commit;
    bool under_a_reader;
} loads[] = {
    {300000, 1, false}, {40000, 1, false}, {900, 20, false}, {0, 50, false}, {900, 20, true}};
static const struct load *load;
static const char *disk;

static const char *name_of(int number)
{
    static char name[NAME_SIZE];
    snprintf(name, sizeof name, "item/%0100d", number);
    return name;
}

/* Each item is a cycle, so only a collection frees it. */
static eh_status add_batch(int first)
{
    eh_status status = eh_write(store, &txn);
    for (int number = first; status == EH_OK && number < first + load->per_commit; number++) {
        eh_ref item = EH_LIST(txn, filled_bytes(load->size, number));
        eh_append(txn, item, item);
        eh_name_put(txn, name_of(number), item);
    }
    if (status == EH_OK)
        status = eh_commit(txn);
    txn = NULL;
    return status;
}

static int add_until_full(int count)
{
    eh_status status;
    while ((status = add_batch(count)) == EH_OK)
        count += load->per_commit;
    FAILS(status, EH_FULL, "No space left");
    return count;
}

static void expect_items(int count)
{
    check_store();
    REQUIRE(stats().names == (uint64_t)count);
    for (int number = 0; number < count; number++) {
        size_t size = 0;
        const void *data = eh_as_bytes(txn, eh_at(txn, named(name_of(number)), 0), &size);
        REQUIRE(size == load->size && is_filled(data, size, number));
    }
    commit();
}

static void delete_and_collect(int count)
{
    for (int number = 0; number < count; number++) {
        if (number % 100 == 0)
            begin_write();
        OK(eh_name_remove(txn, name_of(number)));
    }
    REQUIRE(collect(EH_GENERATION_ALL, 0).collected == (uint64_t)count);
    commit();
}

/* Another program takes all the room but `spare` pages. A flush gives back what a file system had
 * set aside for its own records, so that is taken too. */
static void crowd(int spare)
{
    static const char page[PAGE_BYTES];
    int fd = open("crowd", O_WRONLY | O_CREAT | O_APPEND, 0666);
    REQUIRE(fd >= 0);
    for (bool grew = true; grew; REQUIRE(syncfs(fd) == 0))
        for (grew = false; write(fd, page, sizeof page) > 0;)
            grew = true;
    REQUIRE(ftruncate(fd, (off_t)file_size("crowd") - spare * PAGE_BYTES) == 0 && syncfs(fd) == 0);
    close(fd);
}

/* What the index keeps in reserve is counted in the machine's pages. */
static void for_each_load(void (*work)(void))
{
    size_t size = DISK_BYTES * ((size_t)getpagesize() / PAGE_BYTES);
    for (load = loads; load < loads + sizeof loads / sizeof *loads; load++)
        on_small_disk(disk, size, work);
}

static void fill_empty_and_fill_again(void)
{
    eh_txn *reader = NULL;
    shell("touch crowd"); /* while there is room for its inode */
    open_store(EH_CREATE);
    if (load->under_a_reader)
        OK(eh_read(store, &reader));
    int count = add_until_full(0);
    eh_abort(reader);
    crowd(0);
    expect_items(count);
    delete_and_collect(count);
    int again = add_until_full(0);
    REQUIRE(again >= count / 2 && count > 0);
    reopen();
    expect_items(again);
}

static void require_small_holes(void)
{
    if (strcmp(disk, "tmpfs") != 0)
        require_small_pages("space goes back in units too large for this disk");
}

TEST(a_full_store_is_read_emptied_and_filled_again)
{
    require_small_holes();
    for_each_load(fill_empty_and_fill_again);
}

static void fill_and_die(int unused)
{
    (void)unused;
    open_store(EH_CREATE | EH_NO_SYNC);
    REQUIRE(add_batch(0) == EH_OK);
    crowd(512);
    *shared(0) = add_until_full(load->per_commit);
    raise(SIGKILL);
}

static void recover_and_resume(void)
{
    REQUIRE(was_killed(spawn(fill_and_die, 0)));
    crowd(0);
    int count = (int)*shared(0);
    open_store(EH_OPEN_READ_ONLY);
    expect_items(count);
    close_store();
    open_store(0);
    OK(eh_checkpoint(store));
    count = add_until_full(count);
    REQUIRE(unlink("crowd") == 0);
    OK(add_batch(count));
    expect_items(count + load->per_commit);
}

TEST(a_crashed_store_recovers_on_a_full_disk_and_resumes_when_there_is_room)
{
    for_each_load(recover_and_resume);
}

/* Tries with a little more room each time, until it is enough. */
static void with_growing_room(eh_status (*attempt)(void), void (*after_failure)(void))
{
    for (int spare = 0;; spare += 1 + spare / 16) {
        crowd(spare);
        eh_status status = attempt();
        if (status == EH_OK) {
            REQUIRE(spare > 0 && unlink("crowd") == 0);
            return;
        }
        FAILS(status, EH_FULL, NULL);
        after_failure();
    }
}

static eh_status try_creating(void)
{
    return eh_open(STORE, EH_CREATE, &store);
}

static void expect_no_damage(void)
{
    eh_status status = eh_open(STORE, EH_OPEN_READ_ONLY, &store);
    if (status != EH_NOT_FOUND) {
        OK(status);
        expect_items(0);
        close_store();
    }
    if (access(STORE, F_OK) == 0)
        remove_tree(STORE);
}

static eh_status try_copying(void)
{
    begin_read();
    return eh_copy(txn, "copy", NULL);
}

static void expect_no_copy(void)
{
    REQUIRE(access("copy", F_OK) != 0);
}

static eh_status try_compacting(void)
{
    return eh_compact(STORE, NULL);
}

static void expect_the_batch(void)
{
    REQUIRE(access(STORE "/next", F_OK) != 0);
    open_store(0);
    expect_items(load->per_commit);
    close_store();
}

static void create_copy_and_compact(void)
{
    load = &loads[2];
    with_growing_room(try_creating, expect_no_damage);
    OK(add_batch(0));
    with_growing_room(try_copying, expect_no_copy);
    close_store();
    with_growing_room(try_compacting, expect_the_batch);
    expect_the_batch();
}

TEST(creating_copying_and_compacting_fail_cleanly_with_any_room_that_is_too_little)
{
    on_small_disk(disk, DISK_BYTES, create_copy_and_compact);
}

/* As `cp` or `rsync -S` may leave a file: its pages of zeros are holes. */
static void make_sparse(const char *path)
{
    char page[PAGE_BYTES];
    int fd = open(path, O_RDWR);
    for (off_t at = 0; pread(fd, page, sizeof page, at) == sizeof page; at += PAGE_BYTES)
        if (is_filled(page, sizeof page, 0))
            REQUIRE(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, at, PAGE_BYTES) == 0);
    close(fd);
}

static void write_zeros_and_die(int unused)
{
    (void)unused;
    start();
    eh_ref type = eh_type_define(txn, &(eh_type_spec){.name = "Zeros", .data_size = 400000});
    OK(eh_name_put(txn, "zeros", eh_new(txn, type)));
    commit();
    raise(SIGKILL);
}

static eh_status try_writing(void)
{
    return eh_write(store, &txn);
}

static void expect_zeros(void)
{
    begin_read();
    named("zeros");
    commit();
}

static void write_to_a_sparse_copy(void)
{
    REQUIRE(was_killed(spawn(write_zeros_and_die, 0)));
    make_sparse(STORE "/heap");
    make_sparse(STORE "/log");
    open_store(0);
    with_growing_room(try_writing, expect_zeros);
    crowd(0);
    OK(eh_data_write(txn, named("zeros"), 200000, "not zero", 8));
    commit();
    OK(eh_checkpoint(store));
    begin_write();
    GIVES_NONE(filled_bytes(200000, 1), EH_FULL, NULL);
    eh_abort(txn);
    check_store();
}

TEST(a_sparse_copy_gets_its_room_back_before_it_is_written)
{
    on_small_disk(disk, DISK_BYTES, write_to_a_sparse_copy);
}

/* ---- Holes beside live data, in one piece of the page cache ---- */

enum { LISTS = 60, ITEMS = 1200, ROOMY_BYTES = 100 << 20 };

static const char *numbered(const char *kind, int number)
{
    static char name[NAME_SIZE];
    snprintf(name, sizeof name, "%s %d", kind, number);
    return name;
}

/* Every tenth gap is wide enough to be given back on any file system. */
static void make_lists_with_gaps_between(void)
{
    start();
    for (int i = 0; i < LISTS; i++) {
        begin_write();
        eh_ref list = eh_list(txn, NULL, 0);
        for (int item = 0; item < ITEMS; item++)
            OK(eh_append(txn, list, EH_LIST(txn, num(item))));
        OK(eh_name_put(txn, numbered("list", i), list));
        OK(try_put(numbered("gap", i), i % 10 == 5 ? 4500000 : 700000, i));
    }
    uint64_t before = disk_use(STORE "/heap");
    begin_write();
    for (int i = 0; i < LISTS; i++)
        OK(eh_name_remove(txn, numbered("gap", i)));
    close_store();
    REQUIRE(disk_use(STORE "/heap") < before - LISTS / 10 * 2000000);
}

/* Reading ahead fills the cache with large folios. */
static void back_up(void)
{
    static char buffer[1 << 20];
    int fd = open(STORE "/heap", O_RDONLY);
    REQUIRE(fsync(fd) == 0 && posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED) == 0);
    while (read(fd, buffer, sizeof buffer) > 0)
        continue;
    close(fd);
}

static void shorten_each_list(size_t length)
{
    for (int i = 0; i < LISTS; i++) {
        begin_write();
        eh_ref list = named(numbered("list", i));
        REQUIRE(length_of(list) == length);
        OK(eh_splice(txn, list, length / 2, 1, NULL, 0));
    }
    commit();
    OK(eh_checkpoint(store));
    collect(EH_GENERATION_ALL, 0);
}

static void delete_beside_holes(void)
{
    make_lists_with_gaps_between();
    back_up();
    crowd(0);
    open_store(0);
    shorten_each_list(ITEMS);

    /* New blocks go where there is room, and then at the edges of the holes. */
    eh_status status;
    for (int i = 0; (status = try_put(numbered("more", i), 200000, i)) == EH_OK; i++)
        continue;
    FAILS(status, EH_FULL, NULL);
    shorten_each_list(ITEMS - 1);
    close_store();
}

TEST(deleting_works_beside_space_that_was_given_back_and_after_a_backup)
{
    require_small_holes();
    on_small_disk(disk, ROOMY_BYTES, delete_beside_holes);
}

static void write_beside_small_holes(void)
{
    make_lists_with_gaps_between();
    open_store(EH_OPEN_READ_ONLY);
    begin_read();
    int fd = open(STORE "/heap", O_RDWR);
    for (uint64_t at = CHUNK; at < txn_of(txn)->tally.heap_size; at += CHUNK)
        if (chunk_is_reusable(txn_of(txn), at, chunk_read(txn_of(txn), at)))
            REQUIRE(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)at, CHUNK) ==
                    0);
    close(fd);
    close_store();
    back_up();
    crowd(0);

    open_store(0);
    if (strcmp(disk, "tmpfs") != 0) {
        FAILS(eh_write(store, &txn), EH_FULL, "'heap'");
        check_store();
        REQUIRE(unlink("crowd") == 0);
        begin_write();
        crowd(0);
    }
    shorten_each_list(ITEMS);
    close_store();
}

/* Release 0.1.0 gave back any free chunk. */
TEST(smaller_holes_are_filled_before_anything_is_written)
{
    require_small_holes();
    on_small_disk(disk, ROOMY_BYTES, write_beside_small_holes);
}

/* A second argument picks the file system. */
int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        CASE(a_sparse_copy_gets_its_room_back_before_it_is_written),
        CASE(a_full_store_is_read_emptied_and_filled_again),
        CASE(a_crashed_store_recovers_on_a_full_disk_and_resumes_when_there_is_room),
        CASE(creating_copying_and_compacting_fail_cleanly_with_any_room_that_is_too_little),
        CASE(deleting_works_beside_space_that_was_given_back_and_after_a_backup),
        CASE(smaller_holes_are_filled_before_anything_is_written)};
    static const char *const disks[] = {"tmpfs", "ext4", "xfs"};
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    int failures = 0;
    for (size_t i = 0; i < sizeof disks / sizeof *disks; i++) {
        disk = disks[i];
        if (count > 2 && strcmp(arguments[2], disk) != 0)
            continue;
        print_message("on %s\n", disk);
        failures += cmocka_run_group_tests_name(disk, tests, NULL, NULL);
    }
    return failures;
}
