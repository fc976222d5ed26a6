/*
 * Where every word of an object is, and what its bits mean: CPython 3.12's layout, with offsets for
 * addresses. Tags and the pre-header are reached only through the accessors here. Each container's
 * own storage is described in its module's header.
 *
 *     -32  weakreflist      instances
 *     -24  dict_or_values   instances
 *     -16  gc_next          instances and containers
 *      -8  gc_prev          instances and containers
 *       0  ob_refcnt
 *       8  ob_type
 *      16  ob_size, or the body
 */
#pragma once

#include "store/transaction.h"

struct instance_prefix {
    uint64_t weakreflist, dict_or_values;
};

struct gc_head {
    uint64_t gc_next, gc_prev;
};

struct object_head {
    uint64_t ob_refcnt, ob_type;
};

struct plain_instance {
    struct instance_prefix prefix;
    struct gc_head gc;
    struct object_head head;
};

#define FIELD(member)                                                                              \
    (offsetof(struct plain_instance, member) - offsetof(struct plain_instance, head))

/* Added to a reference, modulo 2^64. */
#define WEAKREFLIST FIELD(prefix.weakreflist)
#define DICT_OR_VALUES FIELD(prefix.dict_or_values)
#define GC_NEXT FIELD(gc.gc_next)
#define GC_PREV FIELD(gc.gc_prev)
#define OB_REFCNT FIELD(head.ob_refcnt)
#define OB_TYPE FIELD(head.ob_type)
#define OB_BODY sizeof(struct object_head)
#define OB_SIZE OB_BODY

#define CONTAINER_PREHEADER sizeof(struct gc_head)
#define INSTANCE_PREHEADER offsetof(struct plain_instance, head)

_Static_assert(WEAKREFLIST == (uint64_t)-32, "layout");
_Static_assert(DICT_OR_VALUES == (uint64_t)-24, "layout");
_Static_assert(GC_NEXT == (uint64_t)-16, "layout");
_Static_assert(GC_PREV == (uint64_t)-8, "layout");
_Static_assert(OB_REFCNT == 0 && OB_TYPE == 8 && OB_SIZE == 16, "layout");
_Static_assert(sizeof(struct plain_instance) == 6 * WORD, "a plain instance is six words");

/* The bodies. A str, bytes, tuple or keys object has ob_size, its hash, and then its contents. */
enum {
    OB_HASH = 24,
    OB_CONTENTS = 32,
    INT_LIMBS = 24, /* ob_size counts them, and has the number's sign */
    FLOAT_REAL = 16,
    COMPLEX_IMAGINARY = 24,
    OB_STORAGE = 24, /* a list's array, or a dict's or set's table; 0 while it is empty */
    FROZENSET_HASH = 32,
    WEAKREF_REFERENT = 16,

    TYPE_FLAGS = 16,
    TYPE_BASICSIZE = 24,
    TYPE_ITEMSIZE = 32,
    TYPE_DATA_SIZE = 40,
    TYPE_NAME = 48, /* this and the rest are references */
    TYPE_BASES = 56,
    TYPE_ANCESTORS = 64,
    TYPE_SLOTS = 72,
    TYPE_CACHED_KEYS = 80,
    TYPE_DICT = 88,
    TYPE_END = 96
};

enum { KEYS_MAX = 32, KEYS_ENTRY = 2 * WORD };

#define NOT_THERE UINT64_MAX

/* The most opaque data in an instance, and in an item. */
#define DATA_MAX MIB

/* A type's flags: the public ones, and these, which say how much pre-header its objects have. */
#define TYPE_PUBLIC_FLAGS                                                                          \
    ((uint64_t)(EH_TYPE_NO_DICT | EH_TYPE_REF_ITEMS | EH_TYPE_FINALIZER | EH_TYPE_ALIAS))
#define TYPE_HAS_GC (UINT64_C(1) << 32)
#define TYPE_HAS_PREFIX (UINT64_C(1) << 33)

static inline uint64_t preheader_for(uint64_t type_flags)
{
    return (type_flags & TYPE_HAS_GC ? sizeof(struct gc_head) : 0) +
           (type_flags & TYPE_HAS_PREFIX ? sizeof(struct instance_prefix) : 0);
}

/* ---- The first chunk ---- */

enum { COUNTER_OBJECTS = COUNTER_CLIENT, COUNTER_TRACKED };

/* A generation is a sentinel with a pre-header, and then these two words. */
enum { GENERATION_COUNT = 0, GENERATION_THRESHOLD = 8 };
#define GENERATION(number) (CLIENT_ROOTS_AT + 16 + 32 * (uint64_t)(number))
#define LONG_LIVED_TOTAL UINT64_C(0x1260)
#define LONG_LIVED_PENDING UINT64_C(0x1268)
#define BYTES_AFTER_COLLECTION UINT64_C(0x1270)
#define ROOT(which) (UINT64_C(0x1280) + WORD * (uint64_t)(which))
enum { ROOTS = EH_ROOT_KEPT + 1 };

#define KEYS_CACHE_AT CLIENT_AREA_AT
enum { KEYS_CACHE_SIZE = 1024 };

#define SINGLETONS_AT EH_NONE
#define EMPTY_TUPLE ((eh_ref)0x50b0)
#define EMPTY_FROZENSET ((eh_ref)0x50e0)
#define EMPTY_BYTES ((eh_ref)0x5110)
#define EMPTY_STR ((eh_ref)0x5140)

enum { SMALL_INT_MIN = -5, SMALL_INT_MAX = 256, SMALL_INT_SIZE = 32 };
#define SMALL_INT(value) ((eh_ref)0x5200 + SMALL_INT_SIZE * (uint64_t)((value)-SMALL_INT_MIN))
enum { CHARACTER_SIZE = 48 };
#define CHARACTER(code) ((eh_ref)0x7300 + CHARACTER_SIZE * (uint64_t)(code))
enum { BUILTIN_TYPE_SIZE = 128, BUILTIN_NAME_SIZE = 64 };
#define BUILTIN_TYPE(kind) ((eh_ref)0xa410 + BUILTIN_TYPE_SIZE * (uint64_t)(kind))
#define BUILTIN_NAME(kind) ((eh_ref)0xb000 + BUILTIN_NAME_SIZE * (uint64_t)(kind))

_Static_assert(KEYS_CACHE_AT + KEYS_CACHE_SIZE * WORD <= SINGLETONS_AT, "no overlap");
_Static_assert(SMALL_INT(SMALL_INT_MAX + 1) <= CHARACTER(0), "no overlap");
_Static_assert(CHARACTER(256) <= BUILTIN_TYPE(0) - CONTAINER_PREHEADER, "no overlap");
_Static_assert(BUILTIN_TYPE(EH_KIND_INSTANCE) <= BUILTIN_NAME(0), "no overlap");
_Static_assert(BUILTIN_NAME(EH_KIND_INSTANCE) <= CHUNK, "the singletons fit the first chunk");

/* ---- References: an odd one is an int of 63 bits, unless that int is a singleton ---- */

static inline bool is_immediate(eh_ref ref)
{
    return ref & 1;
}

static inline bool fits_immediate(int64_t value)
{
    return value >= INT64_MIN / 2 && value <= INT64_MAX / 2;
}

static inline eh_ref immediate_of(int64_t value)
{
    return (uint64_t)value << 1 | 1;
}

static inline int64_t immediate_value(eh_ref ref)
{
    return (int64_t)ref >> 1;
}

/* Whether it is an object in a block of its own: not 0, an immediate or a singleton. */
static inline bool is_counted(eh_ref ref)
{
    return !is_immediate(ref) && ref >= CHUNK;
}

/* ---- ob_refcnt: the count below, the birth stamp above ---- */

#define COUNT_IMMORTAL UINT32_MAX

static inline uint64_t refcnt_word(uint64_t stamp, uint32_t count)
{
    return stamp << 32 | count;
}

static inline uint32_t refcnt_count(uint64_t word)
{
    return (uint32_t)word;
}

static inline uint32_t refcnt_stamp(uint64_t word)
{
    return (uint32_t)(word >> 32);
}

INLINE uint32_t count_of(struct txn *txn, eh_ref object)
{
    return refcnt_count(word_read(txn, object + OB_REFCNT));
}

static inline uint32_t stamp_of(struct txn *txn, eh_ref object)
{
    return refcnt_stamp(word_read(txn, object + OB_REFCNT));
}

INLINE uint64_t size_of(struct txn *txn, eh_ref object)
{
    return word_read(txn, object + OB_SIZE);
}

/* ---- The contents of a str or bytes ---- */

struct text {
    const char *bytes;
    size_t size;
};

/* Of a str or bytes. Empty, with the transaction spoiled, if it is damaged. */
static inline struct text text_of(struct txn *txn, eh_ref object)
{
    uint64_t size = size_of(txn, object);
    const char *bytes = block_bytes(txn, object + OB_CONTENTS, smaller(size, HEAP_MAX) + 1);
    return likely(bytes) ? (struct text){bytes, size} : (struct text){"", 0};
}

static inline bool text_equal(struct text left, struct text right)
{
    return left.size == right.size && memcmp(left.bytes, right.bytes, left.size) == 0;
}

/* A caller's text, which may be NULL if it is empty. */
static inline struct text text_from(const char *bytes, size_t size)
{
    return (struct text){bytes ? bytes : "", size};
}

/* ---- gc_prev: a link, with two flags in its low bits ---- */

#define GC_FINALIZED UINT64_C(1)
#define GC_COLLECTING UINT64_C(2)

static inline eh_ref gc_link_in(uint64_t word)
{
    return word & ~(GC_FINALIZED | GC_COLLECTING);
}

INLINE eh_ref gc_next(struct txn *txn, eh_ref object)
{
    return word_read(txn, object + GC_NEXT);
}

static inline void gc_set_next(struct txn *txn, eh_ref object, eh_ref next)
{
    word_write(txn, object + GC_NEXT, next);
}

static inline eh_ref gc_prev(struct txn *txn, eh_ref object)
{
    return gc_link_in(word_read(txn, object + GC_PREV));
}

static inline void gc_set_prev(struct txn *txn, eh_ref object, eh_ref prev)
{
    uint64_t word = word_read(txn, object + GC_PREV);
    word_write(txn, object + GC_PREV, (word ^ gc_link_in(word)) | prev);
}

static inline bool gc_has_flag(struct txn *txn, eh_ref object, uint64_t flag)
{
    return word_read(txn, object + GC_PREV) & flag;
}

static inline void gc_set_flag(struct txn *txn, eh_ref object, uint64_t flag, bool on)
{
    uint64_t word = word_read(txn, object + GC_PREV);
    word_write(txn, object + GC_PREV, on ? word | flag : word & ~flag);
}

/* ---- dict_or_values, and a dict's storage: an odd word is an array of values alone ---- */

static inline bool is_values(uint64_t word)
{
    return word & 1;
}

static inline uint64_t values_word(uint64_t array)
{
    return array | 1;
}

static inline uint64_t storage_in(uint64_t word)
{
    return word & ~UINT64_C(1);
}

/* ---- Words that hold two numbers of 32 bits ---- */

static inline uint64_t halves(uint64_t low, uint64_t high)
{
    return high << 32 | low;
}

static inline uint64_t low_half(uint64_t word)
{
    return (uint32_t)word;
}

static inline uint64_t high_half(uint64_t word)
{
    return word >> 32;
}
