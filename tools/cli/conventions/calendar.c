#include "tools/cli/conventions/calendar.h"

#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

enum { MINUTE = 60, HOUR = 60 * MINUTE, DAY = 24 * HOUR, TM_YEAR = 1900 };

/* Reads digits where the pattern has a 0, and each run of them into the next field. */
static const char *read_fields(const char *text, const char *pattern, int fields[3])
{
    for (int field = 0; *pattern; pattern++, text++) {
        if (*pattern == '0' && *text >= '0' && *text <= '9')
            fields[field] = 10 * fields[field] + *text - '0';
        else if (*pattern == *text)
            field++;
        else
            return NULL;
    }
    return text;
}

const char *calendar_read_date(const char *text, struct tm *date)
{
    int fields[3] = {0};
    text = read_fields(text, "0000-00-00", fields);
    *date =
        (struct tm){.tm_year = fields[0] - TM_YEAR, .tm_mon = fields[1] - 1, .tm_mday = fields[2]};
    timegm(date); /* moves a day that does not exist to one that does */
    return fields[0] && date->tm_mon == fields[1] - 1 && date->tm_mday == fields[2] ? text : NULL;
}

const char *calendar_read_time(const char *text, struct tm *time)
{
    int fields[3] = {0};
    text = read_fields(text, "00:00:00", fields);
    time->tm_hour = fields[0];
    time->tm_min = fields[1];
    time->tm_sec = fields[2];
    return fields[0] < 24 && fields[1] < 60 && fields[2] < 60 ? text : NULL;
}

/* ---- Zones ----------------------------------------------------------------------------------- */

/* The name comes from a store, so it must not lead out of the directory. And the C library takes a
 * file that it cannot read for UTC. */
static bool enter_zone(const char *zone)
{
    static char entered[NAME_MAX];
    const char *directory = getenv("TZDIR");
    char setting[PATH_MAX], magic[4];
    if (!*zone || strlen(zone) >= sizeof entered || strchr(zone, '.'))
        return false;
    if (strcmp(zone, entered) == 0)
        return true;
    snprintf(setting, sizeof setting, ":%s/%s",
             directory && *directory == '/' ? directory : "/usr/share/zoneinfo", zone);
    FILE *file = fopen(setting + 1, "re");
    bool is_table =
        file && fread(magic, sizeof magic, 1, file) == 1 && memcmp(magic, "TZif", 4) == 0;
    if (file)
        fclose(file);
    if (!is_table || setenv("TZ", setting, true) != 0)
        return false;
    tzset();
    snprintf(entered, sizeof entered, "%s", zone);
    return true;
}

static long offset_at(time_t instant)
{
    struct tm local;
    return localtime_r(&instant, &local) ? local.tm_gmtoff : 0;
}

/* Near a change of offset a local time has two readings, or none. Then `fold` decides. */
bool calendar_zone_offset(const char *zone, struct tm local, bool fold, long *offset)
{
    if (!enter_zone(zone))
        return false;
    time_t wall = timegm(&local);
    long before = offset_at(wall - DAY), after = offset_at(wall + DAY);
    bool fits_before = offset_at(wall - before) == before;
    bool fits_after = offset_at(wall - after) == after;
    *offset = (fits_before == fits_after ? fold : fits_after) ? after : before;
    return true;
}

/* ---- Writing --------------------------------------------------------------------------------- */

static int64_t power_of_ten(int digits)
{
    int64_t power = 1;
    while (digits-- > 0)
        power *= 10;
    return power;
}

void calendar_write_offset(FILE *out, wide_int microseconds)
{
    wide_int magnitude = microseconds < 0 ? -microseconds : microseconds;
    int seconds = (int)(magnitude / MICROSECONDS % DAY), fraction = (int)(magnitude % MICROSECONDS);
    fprintf(out, "%c%02d:%02d", microseconds < 0 ? '-' : '+', seconds / HOUR,
            seconds % HOUR / MINUTE);
    if (seconds % MINUTE || fraction)
        fprintf(out, ":%02d", seconds % MINUTE);
    if (fraction)
        fprintf(out, ".%06d", fraction);
}

static void write_wide(FILE *out, wide_int magnitude)
{
    char digits[48], *first = digits + sizeof digits;
    do
        *--first = (char)('0' + magnitude % 10);
    while (magnitude /= 10);
    fwrite(first, 1, (size_t)(digits + sizeof digits - first), out);
}

static void write_amount(FILE *out, wide_int amount, char designator)
{
    if (amount) {
        write_wide(out, amount);
        putc(designator, out);
    }
}

void calendar_write_duration(FILE *out, wide_int count, int digits)
{
    fputs(count < 0 ? "-P" : "P", out);
    count = count < 0 ? -count : count;
    wide_int seconds = count / power_of_ten(digits);
    int64_t fraction = (int64_t)(count % power_of_ten(digits));
    write_amount(out, seconds / DAY, 'D');
    if (seconds % DAY || fraction || !count)
        putc('T', out);
    write_amount(out, seconds % DAY / HOUR, 'H');
    write_amount(out, seconds % HOUR / MINUTE, 'M');
    for (; fraction && fraction % 10 == 0; digits--)
        fraction /= 10;
    if (fraction)
        fprintf(out, "%d.%0*" PRId64 "S", (int)(seconds % MINUTE), digits, fraction);
    else if (seconds % MINUTE || !count)
        fprintf(out, "%dS", (int)(seconds % MINUTE));
}

static const struct unit {
    const char *name;
    int months; /* or else: */
    int seconds;
    int digits; /* of a second */
    int fields; /* that a moment shows, from the year on */
} units[] = {{"Y]", 12, 0, 0, 1},      {"M]", 1, 0, 0, 2},
             {"W]", 0, 7 * DAY, 0, 3}, {"D]", 0, DAY, 0, 3},
             {"h]", 0, HOUR, 0, 4},    {"m]", 0, MINUTE, 0, 5},
             {"s]", 0, 1, 0, 6},       {"ms]", 0, 1, 3, 6},
             {"us]", 0, 1, 6, 6},      {"ns]", 0, 1, 9, 6},
             {"ps]", 0, 1, 12, 6},     {"fs]", 0, 1, 15, 6},
             {"as]", 0, 1, 18, 6},     {0}};

static wide_int divide_down(wide_int count, int64_t divisor)
{
    return count / divisor - (count % divisor < 0);
}

/* False if the year is past counting. */
static bool write_moment(FILE *out, wide_int count, const struct unit *unit)
{
    int64_t per_second = power_of_ten(unit->digits);
    wide_int seconds = divide_down(count * unit->seconds, per_second);
    wide_int years = divide_down(count * unit->months, 12);
    time_t instant = (time_t)seconds;
    struct tm moment;
    if (instant != seconds || years != (int32_t)years || !gmtime_r(&instant, &moment))
        return false;
    int fields[] = {moment.tm_mon + 1 + (int)(count * unit->months - 12 * years), moment.tm_mday,
                    moment.tm_hour, moment.tm_min, moment.tm_sec};
    fprintf(out, "%04" PRId64, (int64_t)years + moment.tm_year + TM_YEAR);
    for (size_t i = 0; i < sizeof fields / sizeof *fields && (int)i + 1 < unit->fields; i++)
        fprintf(out, "%c%02d", "--T::"[i], fields[i]);
    if (unit->digits)
        fprintf(out, ".%0*" PRId64, unit->digits, (int64_t)(count - seconds * per_second));
    return true;
}

void calendar_write_count(FILE *out, int64_t count, const char *unit_text, bool is_moment)
{
    char *name;
    const char *inside = unit_text + (*unit_text == '[');
    uint32_t multiple = (uint32_t)strtoul(inside, &name, 10);
    wide_int scaled = (wide_int)count * (name == inside ? 1 : multiple);
    const struct unit *unit = units;
    while (unit->name && strcmp(name, unit->name) != 0)
        unit++;
    if (!unit->name || (is_moment && !write_moment(out, scaled, unit))) {
        fprintf(out, "%" PRId64 "%s", count, unit_text);
    } else if (!is_moment && unit->months) {
        fputs(scaled < 0 ? "-P" : "P", out);
        write_wide(out, scaled < 0 ? -scaled : scaled);
        putc(*unit->name, out);
    } else if (!is_moment) {
        calendar_write_duration(out, scaled * unit->seconds, unit->digits);
    }
}
