/* What the layer above tells the store of itself. */
#pragma once

#include <stdint.h>

struct client {
    /* Fills in the client's parts of a new store's first chunk, which starts zeroed. */
    void (*format)(uint8_t *chunk, uint64_t secret);
    /* Its state for one open store, which every transaction has as `client`. NULL if out of memory.
     */
    void *(*open)(unsigned flags);
    void (*close)(void *state);
    /* In a forked child, where the state may be halfway through another thread's change. */
    void (*forked)(void *state);
};
