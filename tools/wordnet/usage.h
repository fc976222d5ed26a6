/* The time and the memory that this process uses. */
#pragma once

#include <stdint.h>

/* Seconds on a clock that all processes share and that never goes back. */
double now(void);

/* Resident memory that no file backs (RssAnon). The mapped heap is not part of it: those pages
 * belong to the page cache, once for all processes. */
int64_t private_bytes(void);
