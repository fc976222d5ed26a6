/* eh_check finds each kind of fault that it has a message for. */
#include "runtime/containers/table.h"
#include "store/heap/allocator.h"

#include "specimen.h"

static struct files sound;
static char faults[1 << 16];

static void look(void)
{
    open_store(EH_OPEN_READ_ONLY);
    begin_read();
}

/* The specimen stays open, so that tests can find its objects, and see what they poke at once. */
static void make_specimen(void)
{
    specimen_make();
    files_free(&sound);
    sound = files_read();
    look();
}

static void note_fault(void *context, const char *message)
{
    ++*(unsigned *)context;
    size_t used = strlen(faults);
    snprintf(faults + used, sizeof faults - used, "%s\n", message);
}

/* Also undoes the damage. Returns the number of faults. */
#define FINDS(words) finds(words, __LINE__)
static unsigned finds(const char *words, int line)
{
    unsigned count = 0;
    faults[0] = '\0';
    eh_abort(txn);
    begin_read();
    eh_status status = eh_check(txn, note_fault, &count, NULL);
    if (status != EH_CORRUPT || !strstr(faults, words))
        stop_test(__FILE__, line, "eh_check gave %d, and not \"%s\" but:\n%s", status, words,
                  faults);
    close_store();
    files_write(&sound);
    look();
    return count;
}

static uint64_t word(uint64_t offset)
{
    return peek(HEAP, offset);
}

static void set(uint64_t offset, uint64_t value)
{
    poke(HEAP, offset, value);
}

static void add(uint64_t offset, int64_t amount)
{
    set(offset, word(offset) + (uint64_t)amount);
}

static void flip(uint64_t offset, uint64_t bits)
{
    set(offset, word(offset) ^ bits);
}

static void untrack(eh_ref object)
{
    eh_ref next = word(object + GC_NEXT), previous = word(object + GC_PREV);
    set(previous + GC_NEXT, next);
    set(next + GC_PREV, previous);
    set(object + GC_NEXT, 0);
    set(object + GC_PREV, 0);
}

static struct table table_of(const char *name)
{
    struct table table;
    table_open(txn_of(txn), named(name), eh_kind_of(txn, named(name)), &table);
    return table;
}

static uint64_t first_item(void)
{
    uint64_t array = word(named("list") + OB_STORAGE);
    return array + WORD + high_half(word(array)) * WORD;
}

TEST(check_finds_wrong_counts)
{
    make_specimen();
    add(named("list") + OB_REFCNT, 1);
    assert_int_equal(FINDS("a reference count is too high"), 1);
    add(named("list") + OB_REFCNT, -1);
    assert_int_equal(FINDS("a reference count is too low"), 1);
    uint64_t only_holder = named("tuple") + OB_CONTENTS + 2 * WORD;
    add(word(only_holder) + OB_REFCNT, -1);
    set(only_holder, EH_NONE);
    FINDS("an object has no references");
    add(COUNTERS_AT + COUNTER_OBJECTS * WORD, 1);
    FINDS("the count of objects is wrong");
    add(COUNTERS_AT + COUNTER_LIVE_BYTES * WORD, 16);
    FINDS("the count of live bytes is wrong");
}

TEST(check_finds_references_that_lead_nowhere)
{
    make_specimen();
    const eh_ref wrong[] = {named("str") + GRANULE, EH_NONE + GRANULE, HEAP_MAX, immediate_of(3)};
    for (size_t i = 0; i < sizeof wrong / sizeof *wrong; i++) {
        set(first_item(), wrong[i]);
        assert_int_equal(FINDS("a reference leads to no object"), 1);
    }
    set(named("float") + OB_TYPE, named("str"));
    FINDS("a reference leads to no object");
    set(first_item(), 0);
    FINDS("a list lacks an item");
    set(named("holder") + OB_CONTENTS + WORD, 0);
    FINDS("a tuple lacks an item");
    set(named("row") + OB_SIZE + WORD, 0);
    FINDS("an instance lacks an item");
}

TEST(check_finds_broken_generation_lists)
{
    make_specimen();
    set(named("list") + GC_NEXT, named("list"));
    FINDS("a generation's list is broken");
    set(named("list") + GC_PREV, named("dict"));
    FINDS("a generation's list is broken");
    set(GENERATION(1) + GC_NEXT, named("str"));
    FINDS("a generation's list is broken");
    untrack(named("list"));
    FINDS("a container is in no generation");
    untrack(named("holder"));
    FINDS("a tuple that could be in a cycle is not tracked");

    /* A ring of its own agrees both ways, but no sentinel is in it. */
    untrack(named("list"));
    set(named("list") + GC_NEXT, named("list"));
    set(named("list") + GC_PREV, named("list"));
    assert_int_equal(FINDS("the generations do not hold every tracked object"), 1);
}

TEST(check_finds_wrong_flags)
{
    make_specimen();
    flip(named("dict") + GC_PREV, GC_COLLECTING);
    assert_int_equal(FINDS("COLLECTING is set outside a collection"), 1);
    flip(named("dict") + GC_PREV, GC_FINALIZED);
    FINDS("FINALIZED is set on an object that has no finalizer");
    flip(named("instance") + GC_PREV, GC_FINALIZED);
    FINDS("FINALIZED is set on an object that has no finalizer");
    flip(named("type") + TYPE_FLAGS, TYPE_HAS_PREFIX);
    FINDS("a type's flags and sizes disagree");
    flip(named("type") + TYPE_FLAGS, EH_TYPE_NO_DICT);
    FINDS("an instance's dict_or_values does not suit its type");
}

TEST(check_finds_broken_weak_lists)
{
    const char *disagree = "an instance and its weak reference disagree";
    make_specimen();
    set(named("instance") + WEAKREFLIST, 0);
    FINDS(disagree);
    set(named("weakref") + WEAKREF_REFERENT, 0);
    FINDS(disagree);
    set(named("slotted") + WEAKREFLIST, named("weakref"));
    FINDS(disagree);
}

TEST(check_finds_broken_hash_tables)
{
    make_specimen();
    struct table table = table_of("dict");
    flip(entry_at(&table, 0) + ENTRY_HASH, 1);
    FINDS("a key does not match its hash");
    set(entry_at(&table, 1) + ENTRY_HASH, word(entry_at(&table, 0) + ENTRY_HASH));
    set(entry_at(&table, 1) + ENTRY_KEY, word(entry_at(&table, 0) + ENTRY_KEY));
    FINDS("a key cannot be found in its table, or is there twice");
    for (uint64_t at = table.block + TABLE_INDEX; at < table.entries; at += WORD)
        flip(at, low_half(word(at)) ? 1 << 30 : 0);
    FINDS("a key cannot be found in its table");
    add(table.block + TABLE_FILL, INT64_C(1) << 32);
    FINDS("a table's header disagrees with its index");
    set(entry_at(&table, 0) + ENTRY_KEY, 0);
    FINDS("a table has an entry that is half removed");
    add(named("set") + OB_SIZE, 1);
    FINDS("a container's length disagrees with its table");
    flip(named("frozenset") + FROZENSET_HASH, 4);
    FINDS("a frozenset does not match its hash");

    table = table_of("record");
    flip(table.keys + OB_CONTENTS, 4);
    FINDS("a shared key is no str, or does not match its hash");
    flip(table.keys + OB_HASH, 4);
    FINDS("shared keys repeat, or do not match their hash");
    set(table.block, named("holder"));
    FINDS("a record's keys are no keys object");
    set(KEYS_CACHE_AT, named("str"));
    FINDS("the cache of shared keys has a wrong entry");
    add(storage_in(word(named("instance") + DICT_OR_VALUES)), -(1 << 8));
    FINDS("a values array disagrees with its order or its keys");
}

TEST(check_finds_altered_values)
{
    make_specimen();
    flip(named("large") + OB_CONTENTS + 10000, 1);
    FINDS("text does not match its hash");
    flip(named("bytes") + OB_CONTENTS + 40, 1);
    FINDS("text lacks its final NUL");
    add(named("tuple") + OB_CONTENTS, 2);
    FINDS("a tuple does not match its hash");
    set(named("int") + INT_LIMBS + 2 * WORD, 0);
    FINDS("an int is not in its shortest form");
    add(named("list") + OB_SIZE, 1000);
    FINDS("a list is longer than its storage");
    add(SMALL_INT(7) + INT_LIMBS, 1);
    FINDS("a singleton has been altered");
    set(named("float") + OB_TYPE, BUILTIN_TYPE(EH_KIND_NONE));
    FINDS("an object duplicates a singleton");
    set(named("type") + TYPE_NAME, EH_NONE);
    FINDS("a type has a field of the wrong kind");
    set(ROOT(EH_ROOT_WAITING), named("list"));
    FINDS("a root holds the wrong kind of object");
}

TEST(check_finds_wrong_maps_of_the_allocator)
{
    make_specimen();
    eh_ref small = named("float"), large = named("large");
    uint64_t slab = round_down(small, CHUNK), unused = slab + CHUNK - GRANULE;
    flip(used_word_of(small), granule_bit(small + GRANULE));
    FINDS("a block's space is marked as free");
    flip(used_word_of(unused), granule_bit(unused));
    FINDS("space is marked as used, but no block has it");
    flip(anchor_word_of(small), granule_bit(small));
    FINDS("a reference leads to no object");
    add(FIRST_TABLE_AT + slab / CHUNK * WORD, INT64_C(1) << 32);
    FINDS("a slab's summary disagrees with its map");
    flip(FIRST_TABLE_AT + large / CHUNK * WORD, 1 << 2);
    FINDS("a chunk's map of pages disagrees with the blocks in it");
    set(named("twin") + OB_STORAGE, word(named("record") + OB_STORAGE));
    FINDS("a block overlaps another");
    set(large + OB_SIZE, 100);
    FINDS("a block is out of place");
    set(large + 2048, table_of("twin").keys);
    set(named("twin") + OB_STORAGE, values_word(large + 2048));
    FINDS("a block is in the wrong kind of chunk");
    flip(FIRST_TABLE_AT + 100 * WORD, 1 << 21);
    FINDS("a chunk past the end of the heap is in use");
    set(TABLE_DIRECTORY_AT + WORD, 100 * CHUNK);
    FINDS("a table of the allocator is out of place");
    set(TABLE_DIRECTORY_AT, 0);
    FINDS("a table of the allocator is missing");
}

TEST(check_finds_logged_words_in_free_space)
{
    make_specimen();
    const uint64_t places[] = {round_down(named("float"), CHUNK) + CHUNK - WORD,
                               round_down(named("large"), CHUNK) + CHUNK - WORD};
    for (size_t i = 0; i < 2; i++) {
        close_store();
        start();
        OK(eh_name_put(txn, "new", EH_NONE));
        word_write(txn_of(txn), places[i], 1);
        commit();
        FINDS("the log changes a word in free space");
    }
}

TEST(check_finds_wrong_names)
{
    make_specimen();
    add(COUNTERS_AT + COUNTER_NAMES * WORD, -1);
    assert_int_equal(FINDS("the count of names is wrong"), 1);
    flip(anchor_word_of(named("blob")), granule_bit(named("blob")));
    FINDS("no object is under the name \"blob\"");
}

TEST(check_stops_after_a_hundred_faults)
{
    make_specimen();
    for (uint64_t i = 0; i < 200; i++)
        set(KEYS_CACHE_AT + i * WORD, EH_NONE);
    assert_int_equal(FINDS("the cache of shared keys"), 100);
}

RUN_TESTS(CASE(check_finds_wrong_counts), CASE(check_finds_references_that_lead_nowhere),
          CASE(check_finds_broken_generation_lists), CASE(check_finds_wrong_flags),
          CASE(check_finds_broken_weak_lists), CASE(check_finds_broken_hash_tables),
          CASE(check_finds_altered_values), CASE(check_finds_wrong_maps_of_the_allocator),
          CASE(check_finds_logged_words_in_free_space), CASE(check_finds_wrong_names),
          CASE(check_stops_after_a_hundred_faults))
