/* A small store with every kind of object in it, and its files as bytes that a test may alter. */
#pragma once

/* Before the fixture, whose `txn` its functions would shadow. */
#include "runtime/objects/layout.h"
#include "store/open/context.h"

#include "fixture.h"

/* Makes STORE and closes it. Its objects are at the same offsets every time. */
void specimen_make(void);
/* Opens it and makes a few commits, which stay in the log until it is closed. */
void specimen_change(void);
/* The `number`th of the long names, which give the index a tree of three levels. */
const char *long_name(unsigned number);
enum { LONG_NAMES = 60 };

struct bytes {
    uint8_t *data;
    size_t size;
};

enum part { HEAP, LOG, INDEX, LOCK, PARTS };

struct files {
    struct bytes part[PARTS];
};

extern const char *const part_paths[PARTS];

struct bytes bytes_read(const char *path);
void bytes_write(const char *path, struct bytes bytes);
struct files files_read(void);
void files_write(const struct files *files);
struct files files_copy(const struct files *files);
void files_free(struct files *files);

/* One word of a file. */
uint64_t peek(enum part part, uint64_t offset);
void poke(enum part part, uint64_t offset, uint64_t value);
