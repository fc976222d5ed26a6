/* The table as an open-addressed array in a libpmemobj pool's root object. A commit is the
 * smallest transaction there is: it logs and changes eight bytes. */
#include "keys.h"

#include <libpmemobj.h>
#include <unistd.h>

typedef struct pool {
    PMEMobjpool *objects;
    record *places;
    size_t place_count;
} pool;

static void must_pmemobj(bool succeeded)
{
    if (!succeeded)
        errx(1, "libpmemobj: %s", pmemobj_errormsg());
}

static void *open_pool(const char *path, size_t count, bool durable)
{
    (void)durable; /* it always is */
    pool *self = must_allocate(1, sizeof *self);
    self->place_count = 2 * count;
    size_t size = self->place_count * sizeof(record);
    self->objects = access(path, F_OK) == 0
                        ? pmemobj_open(path, TABLE_NAME)
                        : pmemobj_create(path, TABLE_NAME, size + 4 * PMEMOBJ_MIN_POOL, 0666);
    must_pmemobj(self->objects);
    self->places = pmemobj_direct(pmemobj_root(self->objects, size));
    must_pmemobj(self->places);
    return self;
}

static record *place_of(const pool *self, const record *wanted)
{
    uint64_t tail;
    memcpy(&tail, wanted->key + KEY_SIZE - sizeof tail, sizeof tail);
    size_t at = scramble(tail) % self->place_count;
    while (self->places[at].key[0] && memcmp(self->places[at].key, wanted->key, KEY_SIZE) != 0)
        at = (at + 1) % self->place_count;
    return &self->places[at];
}

/* Not a transaction, and not timed. */
static void load(void *handle, const record *records, size_t count)
{
    pool *self = handle;
    for (size_t i = 0; i < count; i++)
        *place_of(self, &records[i]) = records[i];
    pmemobj_persist(self->objects, self->places, self->place_count * sizeof(record));
}

static uint64_t read_sum(void *handle, const record *queries, size_t count)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += place_of(handle, &queries[i])->value;
    return sum;
}

static void commit(void *handle, const record *change)
{
    pool *self = handle;
    record *place = place_of(self, change);
    must_pmemobj(pmemobj_tx_begin(self->objects, NULL, TX_PARAM_NONE) == 0);
    must_pmemobj(pmemobj_tx_add_range_direct(&place->value, sizeof place->value) == 0);
    place->value = change->value;
    pmemobj_tx_commit();
    must_pmemobj(pmemobj_tx_end() == 0);
}

static void close_pool(void *handle)
{
    pmemobj_close(((pool *)handle)->objects);
    free(handle);
}

const table pmemobj_table = {"libpmemobj", open_pool, load, read_sum, commit, NULL, close_pool};
