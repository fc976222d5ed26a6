/* A disk that really is full: a small tmpfs, where a store to an unreserved page raises SIGBUS. */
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

/* Another program takes all the room but `spare` pages. */
static void crowd(int spare)
{
    static const char page[PAGE_BYTES];
    int fd = open("crowd", O_WRONLY | O_CREAT | O_APPEND, 0666);
    REQUIRE(fd >= 0);
    while (write(fd, page, sizeof page) > 0)
        continue;
    REQUIRE(ftruncate(fd, (off_t)file_size("crowd") - spare * PAGE_BYTES) == 0);
    close(fd);
}

static void for_each_load(void (*work)(void))
{
    for (load = loads; load < loads + sizeof loads / sizeof *loads; load++)
        on_small_disk(DISK_BYTES, work);
}

static void fill_empty_and_fill_again(void)
{
    eh_txn *reader = NULL;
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

TEST(a_full_store_is_read_emptied_and_filled_again)
{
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
    on_small_disk(DISK_BYTES, create_copy_and_compact);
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
    on_small_disk(DISK_BYTES, write_to_a_sparse_copy);
}

RUN_TESTS(CASE(a_sparse_copy_gets_its_room_back_before_it_is_written),
          CASE(a_full_store_is_read_emptied_and_filled_again),
          CASE(a_crashed_store_recovers_on_a_full_disk_and_resumes_when_there_is_room),
          CASE(creating_copying_and_compacting_fail_cleanly_with_any_room_that_is_too_little))
