/* Times in ISO 8601, and the offsets of named zones. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <time.h>

/* Python's longest timedelta has more microseconds than 64 bits hold. */
__extension__ typedef __int128 wide_int;

enum { MICROSECOND_DIGITS = 6, MICROSECONDS = 1000000 };

/* Reads YYYY-MM-DD, and returns what follows. NULL if there is no such day. */
const char *calendar_read_date(const char *text, struct tm *date);
/* The same for HH:MM:SS. */
const char *calendar_read_time(const char *text, struct tm *time);

/* The offset in seconds at a local time, by the system's tables. `fold` is Python's: it chooses the
 * second of two readings. False if the system does not have the zone. */
bool calendar_zone_offset(const char *zone, struct tm local, bool fold, long *offset);

/* As +01:00. */
void calendar_write_offset(FILE *out, wide_int microseconds);
/* As P1DT2H3M4.5S. `count` is in seconds, shifted by `digits` places. */
void calendar_write_duration(FILE *out, wide_int count, int digits);
/* One of NumPy's times, whose unit is such as [ns]: a duration, or a moment since 1970. */
void calendar_write_count(FILE *out, int64_t count, const char *unit, bool is_moment);
