#include "runtime/collector/schedule.h"

#include "runtime/collector/finalizers.h"
#include "runtime/objects/api_call.h"

enum { USUAL_OBJECT_SIZE = 128 };
#define NOTABLE_BYTES (4 * MIB)

static uint64_t excess(uint64_t amount, uint64_t over)
{
    return amount - smaller(amount, over);
}

static void update(struct txn *txn, uint64_t at, uint64_t value)
{
    if (word_read(txn, at) != value)
        word_write(txn, at, value);
}

static uint64_t threshold_of(struct txn *txn, int generation)
{
    return word_read(txn, GENERATION(generation) + GENERATION_THRESHOLD);
}

static uint64_t growth(struct txn *txn)
{
    return excess(counter_get(txn, COUNTER_LIVE_BYTES), word_read(txn, BYTES_AFTER_COLLECTION));
}

/* ---- By counts ---- */

/* A few containers can hold many bytes. Once the heap has grown by 4 MiB since the last collection,
 * that counts as the objects that so many bytes would usually be. */
static uint64_t growth_in_objects(struct txn *txn)
{
    uint64_t bytes = growth(txn);
    return bytes >= NOTABLE_BYTES ? bytes / USUAL_OBJECT_SIZE : 0;
}

static bool is_due(struct txn *txn, int generation)
{
    uint64_t threshold = threshold_of(txn, generation);
    uint64_t count = word_read(txn, GENERATION(generation) + GENERATION_COUNT);
    if (generation == 0 && count > 0)
        count = larger(count, growth_in_objects(txn));
    if (threshold == 0 || count <= threshold)
        return false;
    /* Waiting for a quarter more keeps the total work linear in the objects ever made. */
    return generation < EH_GENERATION_ALL ||
           word_read(txn, LONG_LIVED_PENDING) >= word_read(txn, LONG_LIVED_TOTAL) / 4;
}

int schedule_due_generation(struct txn *txn)
{
    int due = runtime_of(txn)->finalizers->known.count ? waiting_needs_generation(txn) : -1;
    for (int generation = due + 1; generation < EH_GENERATIONS; generation++)
        if (is_due(txn, generation))
            due = generation;
    return due;
}

/* ---- By growth ---- */

/* Young collections move BYTES_AFTER_COLLECTION too, though what survives them may die later. This
 * estimates how far, since the last full one: by the objects promoted to generation 2, and by those
 * gained in generations 1 and 2, as nothing counts generation 1 alone. It errs on the high side. */
static uint64_t bytes_let_through(struct txn *txn)
{
    uint64_t older =
        excess(counter_get(txn, COUNTER_TRACKED), word_read(txn, GENERATION(0) + GENERATION_COUNT));
    uint64_t gained = excess(older, word_read(txn, LONG_LIVED_TOTAL));
    return (word_read(txn, LONG_LIVED_PENDING) + gained) * USUAL_OBJECT_SIZE;
}

/* Waiting for the heap to double keeps the total work linear in the bytes ever made. */
bool schedule_has_grown(struct txn *txn)
{
    uint64_t live = counter_get(txn, COUNTER_LIVE_BYTES);
    if (likely(live < GROWTH_MIN))
        return false;
    uint64_t before = excess(word_read(txn, BYTES_AFTER_COLLECTION), bytes_let_through(txn));
    if (likely(excess(live, before) < larger(before, GROWTH_MIN)))
        return false;
    /* By the counts too, a generation that is never due keeps the older ones from it. */
    for (int generation = 0; generation < EH_GENERATIONS; generation++)
        if (threshold_of(txn, generation) == 0)
            return false;
    return true;
}

/* ---- Keeping the words ---- */

/* CPython would have collected many times in a run that made many objects. One collection here
 * counts for as many, or a few large runs could leave much garbage in the older generations. */
void schedule_note_examined(struct txn *txn, int oldest, uint64_t examined)
{
    uint64_t weight = larger(examined, growth_in_objects(txn));
    for (int generation = 0; generation <= oldest; generation++) {
        update(txn, GENERATION(generation) + GENERATION_COUNT, 0);
        weight /= threshold_of(txn, generation) ? threshold_of(txn, generation) : UINT64_MAX;
    }
    uint64_t next = GENERATION(oldest + 1) + GENERATION_COUNT;
    if (oldest < EH_GENERATION_ALL)
        word_write(txn, next, word_read(txn, next) + larger(weight, 1));
}

/* Bytes that survive beyond the usual for so many objects count as objects promoted. */
void schedule_note_survivors(struct txn *txn, int oldest, uint64_t survivors)
{
    if (oldest == EH_GENERATION_ALL) {
        update(txn, LONG_LIVED_TOTAL, survivors);
        update(txn, LONG_LIVED_PENDING, 0);
    } else {
        uint64_t promoted = oldest + 1 == EH_GENERATION_ALL ? survivors : 0;
        uint64_t bulk = excess(growth(txn) / USUAL_OBJECT_SIZE, survivors);
        update(txn, LONG_LIVED_PENDING, word_read(txn, LONG_LIVED_PENDING) + promoted + bulk);
    }
    update(txn, BYTES_AFTER_COLLECTION, counter_get(txn, COUNTER_LIVE_BYTES));
}

void schedule_note_shrinking(struct txn *txn)
{
    uint64_t live = counter_get(txn, COUNTER_LIVE_BYTES);
    if (unlikely(live + NOTABLE_BYTES <= word_read(txn, BYTES_AFTER_COLLECTION)))
        word_write(txn, BYTES_AFTER_COLLECTION, live);
}

eh_status refuse_generation(int generation)
{
    return fail(EH_RANGE, "the generations are 0, 1 and 2, not %d", generation);
}

eh_status eh_set_threshold(eh_txn *handle, int generation, uint64_t threshold)
{
    struct txn *txn = enter_to_build(handle);
    if (!txn)
        return failed_change(handle);
    if (generation < 0 || generation >= EH_GENERATIONS)
        return leave_changed(txn, refuse_generation(generation));
    update(txn, GENERATION(generation) + GENERATION_THRESHOLD, threshold);
    return leave_changed(txn, EH_OK);
}
