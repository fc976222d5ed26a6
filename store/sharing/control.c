#include "store/sharing/control.h"

#include "store/base/arithmetic.h"
#include "store/os/process.h"

enum { SLEEPERS = 1 };

void control_wipe(struct control *control)
{
    atomic_store(&control->magic, 0);
    /* Pairs with the loads in follow_members: a guest that saw a wiped word finds no magic. */
    atomic_thread_fence(memory_order_release);
    uint64_t used = smaller(control->slot_count, SLOTS);
    memset(control, 0, offsetof(struct control, slots) + used * sizeof(struct slot));
    memset((char *)control + CONTROL_LEAST, 0, sizeof *control - CONTROL_LEAST);
}

void control_publish_checkpoint(struct control *control, const struct checkpoint *checkpoint)
{
    uint64_t words[CHECKPOINT_WORDS];
    memcpy(words, checkpoint, sizeof words);
    for (size_t i = 0; i < CHECKPOINT_WORDS; i++)
        atomic_store(&control->checkpoints[checkpoint->serial & 1][i], words[i]);
    atomic_store(&control->checkpoint_serial, checkpoint->serial);
}

/* A copy is overwritten only after the other is published, so an unchanged serial proves it whole.
 * Nobody waits: a publisher that stops halfway has touched only the copy that is not in use. */
void control_read_checkpoint(const struct control *control, struct checkpoint *checkpoint)
{
    uint64_t words[CHECKPOINT_WORDS];
    uint64_t serial;
    do {
        serial = atomic_load(&control->checkpoint_serial);
        for (size_t i = 0; i < CHECKPOINT_WORDS; i++)
            words[i] = atomic_load(&control->checkpoints[serial & 1][i]);
    } while (serial != atomic_load(&control->checkpoint_serial));
    memcpy(checkpoint, words, sizeof words);
}

/* The sleeper sets its bit and then reads the head; the writer sets the head and then reads the
 * bit. All four are sequentially consistent, so at least one of them sees the other. */
uint32_t control_ticket(struct control *control)
{
    return atomic_fetch_or(&control->commits, SLEEPERS) | SLEEPERS;
}

bool control_sleep(struct control *control, uint32_t ticket, uint64_t nanoseconds)
{
    return futex_wait(&control->commits, ticket, FUTEX_ANYONE, nanoseconds);
}

void control_wake_sleepers(struct control *control)
{
    uint32_t seen = atomic_load(&control->commits);
    if (seen & SLEEPERS) {
        atomic_compare_exchange_strong(&control->commits, &seen, seen + 1);
        futex_wake_all(&control->commits);
    }
}
