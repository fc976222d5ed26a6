#include "tools/cli/conventions/value_text.h"

#include "tools/cli/basics/number.h"
#include "tools/cli/conventions/calendar.h"
#include "tools/cli/conventions/dtype.h"

/* The details of a time that has a zone. */
enum { ZONE, FOLD, FOREIGN_OFFSET };

static void write_str(FILE *out, eh_txn *txn, eh_ref str)
{
    struct text text = text_of(txn, str);
    fwrite(text.at, 1, text.size, out);
}

/* 0 for an int that is longer than any timedelta. */
static wide_int microseconds_of(const struct form *form)
{
    wide_int magnitude = 0;
    bool negative;
    size_t size;
    if (eh_as_bigint(form->txn, form->payload, &negative, &magnitude, sizeof magnitude - 1, &size))
        return 0;
    return negative ? -magnitude : magnitude;
}

/* A time of day has no offset in a zone whose offset changes. */
static void write_named_zone(FILE *out, const struct form *clock, eh_ref key, bool with_zone)
{
    eh_txn *txn = clock->txn;
    const char *zone = text_of(txn, key).at;
    int64_t fold = 0;
    struct tm local;
    long offset;
    if (form_detail(clock, FOLD))
        eh_as_int(txn, form_detail(clock, FOLD), &fold);
    const char *rest = calendar_read_date(text_of(txn, clock->payload).at, &local);
    bool has_offset = rest && *rest && calendar_read_time(rest + 1, &local) &&
                      calendar_zone_offset(zone, local, fold, &offset);
    if (has_offset)
        calendar_write_offset(out, (wide_int)offset * MICROSECONDS);
    if (with_zone || (!has_offset && clock->value == VALUE_DATETIME))
        fprintf(out, "[%s]", zone);
}

static void write_zone(FILE *out, const struct form *clock, bool with_zone)
{
    eh_ref given = form_detail(clock, FOREIGN_OFFSET);
    if (!given && !(given = form_detail(clock, ZONE)))
        return;
    struct form zone = form_of(clock->txn, given);
    if (zone.value == VALUE_TIMEZONE || zone.value == VALUE_TIMEDELTA)
        calendar_write_offset(out, microseconds_of(&zone));
    else if (zone.value == VALUE_TEXT)
        write_named_zone(out, clock, zone.payload, with_zone);
}

static struct dtype dtype_of_scalar(const struct form *form)
{
    return dtype_of_numpy(text_of(form->txn, form_detail(form, 0)));
}

/* False for NaT, and for any other value. A scalar is never big-endian. */
static bool read_numpy_time(const struct form *form, int64_t *count)
{
    if (form->value != VALUE_RAW_SCALAR || (dtype_of_scalar(form).kind | 0x20) != 'm' ||
        text_of(form->txn, form->payload).size != sizeof *count)
        return false;
    memcpy(count, text_of(form->txn, form->payload).at, sizeof *count);
    return *count != INT64_MIN;
}

bool value_has_text(const struct form *form)
{
    return (form->value >= VALUE_DATE && form->value <= VALUE_FRACTION) ||
           read_numpy_time(form, &(int64_t){0}) || form->value == VALUE_NAME ||
           (form->value == VALUE_ENUM && form->payload != EH_NONE);
}

void value_write_text(FILE *out, const struct form *form, bool with_zone)
{
    int64_t count;
    if (read_numpy_time(form, &count)) {
        struct dtype dtype = dtype_of_scalar(form);
        calendar_write_count(out, count, dtype.unit, dtype.kind == 'M');
        return;
    }
    switch (form->value) {
    case VALUE_TIMEDELTA:
        calendar_write_duration(out, microseconds_of(form), MICROSECOND_DIGITS);
        break;
    case VALUE_TIMEZONE:
        calendar_write_offset(out, microseconds_of(form));
        break;
    case VALUE_FRACTION:
        number_write_int(out, form->txn, form->payload);
        putc('/', out);
        number_write_int(out, form->txn, form_detail(form, 0));
        break;
    default:
        write_str(out, form->txn, form->payload);
        if (form->value == VALUE_DATETIME || form->value == VALUE_TIME)
            write_zone(out, form, with_zone);
    }
}
