/* A seeded share of what the fuzzers do. EVERHEAP_DAMAGE_ROUNDS makes it longer. */
#include "children.h"
#include "damage.h"
#include "fixture.h"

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
    const char *wanted = getenv("EVERHEAP_DAMAGE_ROUNDS");
    int rounds = wanted ? (int)strtol(wanted, NULL, 10) : 1000;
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

RUN_TESTS(CASE(an_undamaged_store_stays_sound_whatever_is_done),
          CASE(random_damage_to_a_store_is_an_error_at_worst),
          CASE(random_damage_to_a_log_is_an_error_at_worst))
