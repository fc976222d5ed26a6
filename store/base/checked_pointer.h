/*
 * The eh_store and eh_txn that users hold: an address and a serial number. The memory behind them
 * is reused but never freed, so one that is used after its end is found out, even while another
 * thread is closing the store. They are even, and never 0.
 */
#pragma once

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { POINTER_SERIAL_BITS = 22, POINTER_ALIGNMENT_BITS = 6 };

static inline void *checked_pointer_address(uintptr_t handle)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    return (void *)(handle >> POINTER_SERIAL_BITS << POINTER_ALIGNMENT_BITS);
}

static inline uintptr_t checked_pointer_next(uintptr_t handle)
{
    uintptr_t serial_mask = ((uintptr_t)1 << POINTER_SERIAL_BITS) - 1;
    return (handle & ~serial_mask) | ((handle + 2) & serial_mask);
}

/* Zeroed memory whose first word is its first handle; or NULL. */
static inline void *checked_pointer_allocate(size_t size)
{
    uintptr_t *memory = aligned_alloc(1 << POINTER_ALIGNMENT_BITS, size);
    uintptr_t handle = (uintptr_t)memory << (POINTER_SERIAL_BITS - POINTER_ALIGNMENT_BITS);
    if (!memory || checked_pointer_address(handle) != memory) {
        free(memory);
        return NULL;
    }
    memset(memory, 0, size);
    *memory = handle;
    return memory;
}
