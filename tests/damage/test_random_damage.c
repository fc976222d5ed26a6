/* A seeded share of what the fuzzers do. EVERHEAP_DAMAGE_ROUNDS makes it longer. */
#include "children.h"
#include "damage.h"
#include "specimen.h"

#include <inttypes.h>
#include <sys/wait.h>
#include <unistd.h>

enum { EDITS_MAX = 3, ROUND = VERDICTS, SECONDS_FOR_ONE = 120 };

static enum verdict (*subject)(const uint8_t *data, size_t size);

static void damage_at_random(int rounds)
{
    uint8_t data[DAMAGE_PREAMBLE + EDITS_MAX * DAMAGE_EDIT];
    for (int round = (int)*shared(ROUND); round < rounds; round = (int)++*shared(ROUND)) {
        uint64_t seed = (uint64_t)round;
        for (size_t i = 0; i < sizeof data; i++)
            data[i] = (uint8_t)random_next(&seed);
        alarm(SECONDS_FOR_ONE);
        ++*shared(subject(data, DAMAGE_PREAMBLE + DAMAGE_EDIT * (1 + (size_t)round % EDITS_MAX)));
    }
}

static void run(enum verdict (*damage)(const uint8_t *data, size_t size))
{
    int rounds = (int)setting("EVERHEAP_DAMAGE_ROUNDS", 1000);
    subject = damage;
    damage_prepare();
    pid_t child = spawn(damage_at_random, rounds);
    siginfo_t ending;
    REQUIRE(waitid(P_PID, (id_t)child, &ending, WEXITED | WNOWAIT) == 0);
    print_message(
        "%" PRId64 " rounds: %" PRId64 " refused, %" PRId64 " damaged, %" PRId64 " sound\n",
        *shared(ROUND), *shared(VERDICT_REFUSED), *shared(VERDICT_DAMAGED), *shared(VERDICT_SOUND));
    join(child);
    for (int verdict = 0; verdict < VERDICTS; verdict++)
        assert_true(*shared(verdict) > 0);
}

TEST(an_undamaged_store_stays_sound_whatever_is_done)
{
    damage_prepare();
    for (uint8_t seed = 0; seed < 64; seed++) {
        const uint8_t data[DAMAGE_PREAMBLE] = {seed};
        assert_int_equal(damage_store(data, sizeof data), VERDICT_SOUND);
        assert_int_equal(damage_log(data, sizeof data), VERDICT_SOUND);
    }
}

TEST(random_damage_to_a_store_is_an_error_at_worst)
{
    run(damage_store);
}

TEST(random_damage_to_a_log_is_an_error_at_worst)
{
    run(damage_log);
}

/* ---- What longer runs have found ---- */

/* A list that outgrows a new array leaves it in one of the allocator's bins. */
static uint64_t bin_a_block(void)
{
    const struct allocator *allocator = &txn_of(txn)->allocator;
    for (eh_ref list = MADE(EH_LIST(txn, EH_NONE)); !allocator->binned;)
        OK(eh_append(txn, list, EH_NONE));
    const uint64_t *bin = allocator->bins;
    while (!*bin)
        bin++;
    return *bin;
}

TEST(a_free_block_that_is_written_to_leads_nowhere)
{
    start();
    for (int round = 0; round < 2; round++) {
        uint64_t block = bin_a_block();
        poke(HEAP, block, round ? block : UINT64_C(1) << 60);
        FAILS(eh_commit(txn), EH_CORRUPT, "a free block was written to");
        begin_write();
    }
    check_store();
}

RUN_TESTS(CASE(a_free_block_that_is_written_to_leads_nowhere),
          CASE(an_undamaged_store_stays_sound_whatever_is_done),
          CASE(random_damage_to_a_store_is_an_error_at_worst),
          CASE(random_damage_to_a_log_is_an_error_at_worst))
