/* The libFuzzer target for one function of damage.h, which the build names as SUBJECT. */
#include "damage.h"
#include "fixture.h"

#include <fcntl.h>
#include <unistd.h>

#ifndef SUBJECT
#define SUBJECT damage_store
#endif

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t capacity, unsigned seed);
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t capacity);

/* Half the time, makes up a whole edit, which byte mutations would take long to come to. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t capacity, unsigned seed)
{
    uint64_t state = seed;
    size_t edits = size < DAMAGE_PREAMBLE ? 0 : (size - DAMAGE_PREAMBLE) / DAMAGE_EDIT;
    size_t start = DAMAGE_PREAMBLE + random_below(&state, edits + 1) * DAMAGE_EDIT;
    if (random_below(&state, 2) || start + DAMAGE_EDIT > capacity)
        return LLVMFuzzerMutate(data, size, capacity);
    for (size_t i = 0; i < DAMAGE_PREAMBLE; i++)
        data[i] = (uint8_t)random_next(&state);
    for (size_t i = 0; i < DAMAGE_EDIT; i++)
        data[start + i] = (uint8_t)random_next(&state);
    return start + DAMAGE_EDIT;
}

static void clear_up(void)
{
    fixture_tear_down(NULL);
}

/* libFuzzer's own paths may be relative, so it gets its directory back after each input. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static int home = -1, scratch;
    if (home < 0) {
        home = open(".", O_RDONLY | O_DIRECTORY);
        REQUIRE(home >= 0 && fixture_set_up(NULL) == 0 && atexit(clear_up) == 0);
        scratch = open(".", O_RDONLY | O_DIRECTORY);
        damage_prepare();
    }
    REQUIRE(fchdir(scratch) == 0);
    SUBJECT(data, size);
    REQUIRE(fchdir(home) == 0);
    return 0;
}
