/*
 * Flushing cache lines, which is all that the library asks of libpmem. A build without libpmem
 * takes no file for persistent memory, and so never comes here.
 */
#pragma once

#include <stdbool.h>

#ifdef EVERHEAP_NO_PMEM

#define CAN_FLUSH_CACHE_LINES false
#define cache_lines_copy(to, from, size) __builtin_unreachable()
#define cache_lines_flush(address, size) __builtin_unreachable()
#define cache_lines_drain() __builtin_unreachable()

#else

#include <libpmem.h>

#define CAN_FLUSH_CACHE_LINES true
#define cache_lines_copy pmem_memcpy_nodrain
#define cache_lines_flush pmem_flush
#define cache_lines_drain pmem_drain

#endif
