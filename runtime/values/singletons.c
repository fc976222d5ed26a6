#include "runtime/values/singletons.h"

#include "runtime/values/compare.h"

static const uint64_t default_thresholds[EH_GENERATIONS] = {700, 10, 10};

static void put_head(uint8_t *chunk, eh_ref object, eh_kind kind)
{
    word_store(chunk, object + OB_REFCNT, refcnt_word(0, COUNT_IMMORTAL));
    word_store(chunk, object + OB_TYPE, BUILTIN_TYPE(kind));
}

static void put_int(uint8_t *chunk, eh_ref object, eh_kind kind, int64_t value)
{
    put_head(chunk, object, kind);
    word_store(chunk, object + OB_SIZE, (uint64_t)((value > 0) - (value < 0)));
    word_store(chunk, object + INT_LIMBS, (uint64_t)(value < 0 ? -value : value));
}

static void put_text(uint8_t *chunk, uint64_t secret, eh_ref object, eh_kind kind, struct text text)
{
    put_head(chunk, object, kind);
    word_store(chunk, object + OB_SIZE, text.size);
    word_store(chunk, object + OB_HASH, hash_bytes(secret, kind, text.bytes, text.size));
    memcpy(chunk + object + OB_CONTENTS, text.bytes, text.size);
}

static void put_character(uint8_t *chunk, uint64_t secret, unsigned code)
{
    char bytes[2] = {(char)code};
    if (code >= 0x80) {
        bytes[0] = (char)(0xc0 | code >> 6);
        bytes[1] = (char)(0x80 | (code & 0x3f));
    }
    put_text(chunk, secret, CHARACTER(code), EH_KIND_STR,
             (struct text){bytes, code < 0x80 ? 1 : 2});
}

static void put_type(uint8_t *chunk, uint64_t secret, eh_kind kind)
{
    const struct kind_row *row = kind_rows[kind];
    eh_ref type = BUILTIN_TYPE(kind);
    put_text(chunk, secret, BUILTIN_NAME(kind), EH_KIND_STR,
             (struct text){row->name, strlen(row->name)});
    put_head(chunk, type, EH_KIND_TYPE);
    word_store(chunk, type + TYPE_FLAGS, EH_TYPE_NO_DICT | (row->gc ? TYPE_HAS_GC : 0));
    word_store(chunk, type + TYPE_BASICSIZE, row->basicsize);
    word_store(chunk, type + TYPE_ITEMSIZE, row->itemsize);
    word_store(chunk, type + TYPE_NAME, BUILTIN_NAME(kind));
    word_store(chunk, type + TYPE_BASES, EMPTY_TUPLE);
    word_store(chunk, type + TYPE_ANCESTORS, EMPTY_TUPLE);
    word_store(chunk, type + TYPE_SLOTS, EMPTY_TUPLE);
}

void singletons_format(uint8_t *chunk, uint64_t secret)
{
    for (int number = 0; number < EH_GENERATIONS; number++) {
        eh_ref sentinel = GENERATION(number);
        word_store(chunk, sentinel + GC_NEXT, sentinel);
        word_store(chunk, sentinel + GC_PREV, sentinel);
        word_store(chunk, sentinel + GENERATION_THRESHOLD, default_thresholds[number]);
    }

    put_head(chunk, EH_NONE, EH_KIND_NONE);
    put_int(chunk, EH_FALSE, EH_KIND_BOOL, 0);
    put_int(chunk, EH_TRUE, EH_KIND_BOOL, 1);
    put_head(chunk, EH_NOT_IMPLEMENTED, EH_KIND_NOT_IMPLEMENTED);
    put_head(chunk, EH_ELLIPSIS, EH_KIND_ELLIPSIS);
    put_head(chunk, EMPTY_TUPLE, EH_KIND_TUPLE);
    word_store(chunk, EMPTY_TUPLE + OB_HASH, tuple_hash_start(secret, 0));
    put_head(chunk, EMPTY_FROZENSET, EH_KIND_FROZENSET);
    word_store(chunk, EMPTY_FROZENSET + FROZENSET_HASH, frozenset_hash_of_sum(secret, 0));
    put_text(chunk, secret, EMPTY_BYTES, EH_KIND_BYTES, (struct text){"", 0});
    put_text(chunk, secret, EMPTY_STR, EH_KIND_STR, (struct text){"", 0});

    for (int64_t value = SMALL_INT_MIN; value <= SMALL_INT_MAX; value++)
        put_int(chunk, SMALL_INT(value), EH_KIND_INT, value);
    for (unsigned code = 0; code < 256; code++)
        put_character(chunk, secret, code);
    for (eh_kind kind = EH_KIND_NONE; kind < EH_KIND_INSTANCE; kind++)
        put_type(chunk, secret, kind);
}
