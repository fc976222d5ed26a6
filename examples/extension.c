/*
 * A type defined in C, with opaque data, slots and a finalizer. Two sensors refer to each other, so
 * once they lose their name only a collection can free them.
 *
 *     $ ./extension sensors.heap
 *     attic: mean 20.5 of 2 readings
 *     dropped the name
 *     retiring attic after 2 readings
 *     retiring cellar after 1 readings
 *     2 finalizers ran
 */
#include <err.h>
#include <everheap.h>
#include <inttypes.h>
#include <stdio.h>

/* Opaque data is plain bytes that outlive the process: no pointers, and no eh_ref. */
typedef struct readings {
    uint64_t count;
    double sum;
} readings;

/* References go in slots, where they are counted and the collector can see them. */
static const eh_type_spec sensor_spec = {
    .name = "example.Sensor",
    .slots = (const char *const[]){"place", "backup", NULL},
    .data_size = sizeof(readings),
    .flags = EH_TYPE_NO_DICT | EH_TYPE_FINALIZER,
};

static void check(eh_status status)
{
    if (status != EH_OK)
        errx(1, "%s", eh_last_message());
}

static eh_ref sensor_new(eh_txn *txn, const char *place)
{
    /* Later calls, in any run, get the same type back, or an error if its layout differs. */
    eh_ref sensor = eh_new(txn, eh_type_define(txn, &sensor_spec));
    check(eh_attr_put(txn, sensor, "place", eh_str(txn, place)));
    return sensor;
}

static readings sensor_readings(eh_txn *txn, eh_ref sensor)
{
    readings data;
    check(eh_data_read(txn, sensor, 0, &data, sizeof data));
    return data;
}

static const char *sensor_place(eh_txn *txn, eh_ref sensor)
{
    const char *place = eh_as_str(txn, eh_attr_get(txn, sensor, "place"), NULL);
    if (!place)
        errx(1, "%s", eh_last_message());
    return place;
}

static void sensor_record(eh_txn *txn, eh_ref sensor, double value)
{
    readings data = sensor_readings(txn, sensor);
    data.count++;
    data.sum += value;
    check(eh_data_write(txn, sensor, 0, &data, sizeof data));
}

/* The sensor is still whole here. If the transaction does not commit this runs again later, so
 * whatever it does outside the store should be safe to repeat. */
static void sensor_finalize(void *log, eh_txn *txn, eh_ref sensor)
{
    fprintf(log, "retiring %s after %" PRIu64 " readings\n", sensor_place(txn, sensor),
            sensor_readings(txn, sensor).count);
}

static void install(eh_store *store)
{
    eh_txn *txn;
    check(eh_write(store, &txn));
    eh_ref attic = sensor_new(txn, "attic");
    eh_ref cellar = sensor_new(txn, "cellar");
    check(eh_attr_put(txn, attic, "backup", cellar));
    check(eh_attr_put(txn, cellar, "backup", attic));
    sensor_record(txn, attic, 19.0);
    sensor_record(txn, attic, 22.0);
    sensor_record(txn, cellar, 11.0);
    check(eh_name_put(txn, "sensor", attic));
    check(eh_commit(txn));
}

static void report(eh_store *store)
{
    eh_txn *txn;
    check(eh_read(store, &txn));
    eh_ref sensor = eh_name_get(txn, "sensor");
    readings data = sensor_readings(txn, sensor);
    printf("%s: mean %.1f of %" PRIu64 " readings\n", sensor_place(txn, sensor),
           data.sum / (double)data.count, data.count);
    eh_abort(txn);
}

static void retire(eh_store *store)
{
    eh_txn *txn;
    eh_collection result;
    check(eh_write(store, &txn));
    check(eh_name_remove(txn, "sensor"));
    puts("dropped the name");
    check(eh_collect(txn, EH_GENERATION_ALL, 0, NULL, &result));
    check(eh_commit(txn));
    printf("%" PRIu64 " finalizers ran\n", result.finalized);
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fprintf(stderr, "usage: %s STORE\n", argv[0]);
        return 2;
    }
    eh_store *store;
    check(eh_open(argv[1], EH_CREATE | EH_STRICT, &store));
    /* A store holds no code, so each process that may free a sensor brings the finalizer. */
    check(eh_set_finalizer(store, sensor_spec.name, sensor_finalize, stdout));
    install(store);
    report(store);
    retire(store);
    check(eh_close(store));
    return 0;
}
