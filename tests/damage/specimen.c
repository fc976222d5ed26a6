/* First, since the fixture has a global `txn`. */
#include "runtime/transactions/transaction.h"

#include "specimen.h"

#include <fcntl.h>
#include <unistd.h>

const char *const part_paths[PARTS] = {STORE "/heap", STORE "/log", STORE "/index", STORE "/lock"};

const char *long_name(unsigned number)
{
    static char name[EH_NAME_MAX + 1];
    snprintf(name, sizeof name, "%03u%0450d", number, 0);
    return name;
}

static eh_ref put(const char *name, eh_ref value)
{
    OK(eh_name_put(txn, name, value));
    return value;
}

static void make_values(void)
{
    const uint8_t magnitude[20] = {1, 2, 3, [19] = 4};
    put("str", str("caf\xc3\xa9 au lait"));
    put("bytes", filled_bytes(40, 'b'));
    put("large", filled_bytes(20000, 0));
    put("int", eh_bigint(txn, true, magnitude, sizeof magnitude));
    put("float", eh_float(txn, 2.5));
    put("complex", eh_complex(txn, 1, -1));
    put("tuple", EH_TUPLE(txn, num(1000), named("str"), EH_TUPLE(txn, EH_NONE, named("float"))));
    put("frozenset", eh_frozenset(txn, (eh_ref[]){named("tuple"), named("int"), num(7)}, 3));
}

static void make_containers(void)
{
    eh_ref list = put("list", EH_LIST(txn, num(1), named("str"), named("bytes")));
    put("holder", EH_TUPLE(txn, list, num(2)));
    put("record", EH_DICT(txn, str("name"), str("Ada"), str("born"), num(1815)));
    put("twin", EH_DICT(txn, str("name"), str("Ada"), str("born"), num(1815)));
    put("set", EH_SET(txn, num(1), named("str"), named("frozenset"), named("complex")));
    eh_ref dict = put("dict", eh_dict(txn, NULL, 0));
    for (int64_t i = 0; i < 6; i++)
        OK(eh_put(txn, dict, num(1000 + i), i % 2 ? list : dict));
    OK(eh_remove(txn, dict, num(1002)));
    OK(eh_put(txn, dict, named("tuple"), named("set")));

    eh_ref garbage = MADE(EH_LIST(txn, named("record")));
    OK(eh_append(txn, garbage, garbage));
}

static eh_ref define(eh_type_spec spec)
{
    return MADE(eh_type_define(txn, &spec));
}

static void make_instances(void)
{
    eh_ref plain = put("type", plain_type("Plain"));
    eh_ref slotted = define((eh_type_spec){.name = "Slotted",
                                           .slots = (const char *[]){"left", "right", NULL},
                                           .data_size = 16,
                                           .flags = EH_TYPE_NO_DICT});
    eh_ref both = define((eh_type_spec){.name = "Both",
                                        .bases = (eh_ref[]){plain, slotted},
                                        .base_count = 2,
                                        .flags = EH_TYPE_FINALIZER});
    eh_ref row = define((eh_type_spec){.name = "Row", .flags = EH_TYPE_REF_ITEMS});
    eh_ref blob = define((eh_type_spec){.name = "Blob", .item_size = 3});
    eh_ref alias = define((eh_type_spec){.name = "Alias", .flags = EH_TYPE_ALIAS});
    OK(eh_attr_put(txn, plain, "shared", num(5)));
    OK(eh_add(txn, named("set"), EH_TUPLE(txn, alias, named("float"), EH_NONE)));

    eh_ref instance = put("instance", eh_new(txn, plain));
    OK(eh_attr_put(txn, instance, "name", named("list")));
    OK(eh_attr_put(txn, instance, "self", instance));
    put("weakref", eh_weakref(txn, instance));
    OK(eh_attr_put(txn, put("slotted", eh_new(txn, slotted)), "left", instance));
    OK(eh_put_str(txn, eh_attr_dict(txn, put("with dict", eh_new(txn, both))), "born", instance));
    OK(eh_put_at(txn, put("row", eh_new_var(txn, row, 3)), 1, instance));
    put("blob", eh_new_var(txn, blob, 5));

    eh_ref dying = MADE(eh_new(txn, both));
    OK(eh_attr_put(txn, dying, "right", dying));
    MADE(eh_new(txn, both)); /* waits for its finalizer */
}

void specimen_make(void)
{
    const uint64_t secret = 0x5eed5eed5eed5eed;
    OK(store_open(STORE, EH_CREATE | EH_NO_SYNC | EH_NO_AUTO_COLLECT, &runtime_client, secret,
                  &store));
    begin_write();
    make_values();
    make_containers();
    for (unsigned i = 0; i < LONG_NAMES + 8; i++)
        put(long_name(i), num(1000 + i));
    collect(0, EH_COLLECT_DRY_RUN);
    OK(eh_checkpoint(store));
    begin_write();
    make_instances();
    for (unsigned i = LONG_NAMES; i < LONG_NAMES + 8; i++)
        OK(eh_name_remove(txn, long_name(i)));
    check_store();
    close_store();
}

void specimen_change(void)
{
    start();
    OK(eh_append(txn, named("list"), EH_DICT(txn, str("name"), str("Grace"))));
    put("later", EH_LIST(txn, named("dict")));
    begin_write();
    OK(eh_name_remove(txn, "large"));
    OK(eh_name_remove(txn, long_name(3)));
    OK(eh_attr_put(txn, named("instance"), "other", eh_float(txn, 0.5)));
    begin_write();
    put("larger", filled_bytes(100000, 0));
    begin_write();
    put("largest", filled_bytes(170000, 0)); /* goes in a second segment of the log */
    begin_write();
    OK(eh_put(txn, named("dict"), num(1), named("later")));
    commit();
}

struct bytes bytes_read(const char *path)
{
    struct bytes bytes = {.size = file_size(path)};
    int fd = open(path, O_RDONLY);
    REQUIRE(fd >= 0 && (bytes.data = malloc(bytes.size + 1)));
    REQUIRE(read(fd, bytes.data, bytes.size) == (ssize_t)bytes.size && close(fd) == 0);
    return bytes;
}

void bytes_write(const char *path, struct bytes bytes)
{
    int fd = open(path, O_WRONLY | O_CREAT, 0666);
    REQUIRE(fd >= 0 && write(fd, bytes.data, bytes.size) == (ssize_t)bytes.size);
    REQUIRE(ftruncate(fd, (off_t)bytes.size) == 0 && close(fd) == 0);
}

struct files files_read(void)
{
    struct files files;
    for (int i = 0; i < PARTS; i++)
        files.part[i] = bytes_read(part_paths[i]);
    return files;
}

void files_write(const struct files *files)
{
    for (int i = 0; i < PARTS; i++)
        bytes_write(part_paths[i], files->part[i]);
}

struct files files_copy(const struct files *files)
{
    struct files copy = *files;
    for (int i = 0; i < PARTS; i++) {
        REQUIRE((copy.part[i].data = malloc(copy.part[i].size + 1)));
        memcpy(copy.part[i].data, files->part[i].data, copy.part[i].size);
    }
    return copy;
}

void files_free(struct files *files)
{
    for (int i = 0; i < PARTS; i++)
        free(files->part[i].data);
    *files = (struct files){0};
}

uint64_t peek(enum part part, uint64_t offset)
{
    uint64_t value;
    int fd = open(part_paths[part], O_RDONLY);
    REQUIRE(pread(fd, &value, sizeof value, (off_t)offset) == sizeof value && close(fd) == 0);
    return value;
}

void poke(enum part part, uint64_t offset, uint64_t value)
{
    int fd = open(part_paths[part], O_WRONLY);
    REQUIRE(pwrite(fd, &value, sizeof value, (off_t)offset) == sizeof value && close(fd) == 0);
}
