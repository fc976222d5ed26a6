/* Figures about a whole store, and who has it open. */
#include "runtime/collector/finalizers.h"
#include "runtime/collector/handles.h"
#include "runtime/objects/api_call.h"
#include "runtime/objects/generations.h"
#include "store/store.h"

static void describe_generations(struct txn *txn, eh_generation *generations)
{
    uint64_t rest = counter_get(txn, COUNTER_TRACKED);
    for (int number = 0; number < EH_GENERATIONS; number++) {
        uint64_t objects = number < EH_GENERATION_ALL ? generation_size(txn, number) : rest;
        generations[number] =
            (eh_generation){objects, word_read(txn, GENERATION(number) + GENERATION_COUNT),
                            word_read(txn, GENERATION(number) + GENERATION_THRESHOLD)};
        rest -= smaller(objects, rest);
    }
}

eh_status eh_stat(eh_txn *handle, eh_stats *stats)
{
    struct txn *txn = enter(handle);
    if (!txn)
        return failed();
    if (!stats)
        return refuse_null("the place for the result");
    eh_ref types = word_read(txn, ROOT(EH_ROOT_TYPES));
    *stats = (eh_stats){.types = types ? size_of(txn, types) : 0,
                        .objects = counter_get(txn, COUNTER_OBJECTS),
                        .waiting = waiting_count(txn),
                        .kept = keep_count(txn)};
    describe_generations(txn, stats->generations);
    return leave(txn, status_of_store(txn, stats));
}

eh_status eh_next_peer(eh_txn *handle, uint64_t *cursor, eh_peer *peer)
{
    struct txn *txn = enter(handle);
    if (!txn)
        return failed();
    if (!cursor || !peer)
        return refuse_null("the cursor or the place for the result");
    return status_next_peer(txn, cursor, peer);
}
