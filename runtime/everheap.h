/*
 * Everheap: object graphs that outlive their process and are shared by others.
 *
 *     eh_store *store;
 *     eh_txn *txn;
 *     eh_open("app.heap", EH_CREATE | EH_STRICT, &store);
 *     eh_write(store, &txn);
 *     eh_name_put(txn, "ada", EH_DICT(txn, eh_str(txn, "born"), eh_int(txn, 1815)));
 *     eh_commit(txn);
 *     eh_close(store);
 *
 * Read this first
 *
 * References. An eh_ref is borrowed: it, and any pointer into an object, is good until its
 * transaction ends. Nobody counts references by hand. What no name reaches is freed at commit, or
 * by a collection if it is part of a cycle. To find an object again later, keep an eh_handle. A
 * reference is a plain number: one that is stale, or from another store, may name another object.
 *
 * Errors. A function returns a status, or else 0 or NULL in place of its result. eh_last_status and
 * eh_last_message then say why. A function that is given the reference 0 fails and leaves the last
 * error as it is, so a chain of calls can be checked once, at its end. A call that fails changes
 * nothing. After EH_FULL, EH_NO_MEMORY, EH_CORRUPT or EH_IO a transaction is spoiled: every further
 * call on it fails in the same way, eh_commit included, until eh_rollback or eh_abort. Other
 * failures leave it usable, so a program that ignores one commits the rest of its work. With
 * EH_STRICT any change that fails spoils it too, even removing what is not there, so checking
 * eh_commit is enough. A lookup that finds nothing, or the wrong kind, spoils nothing.
 *
 * Every function that takes a transaction may fail with EH_CLOSED (it has ended), EH_TYPE (an
 * object of the wrong kind), EH_INVALID (a bad argument), EH_CORRUPT or EH_NO_MEMORY. Every one
 * that changes something may also fail with EH_READ_ONLY or EH_FULL. The comments below name only
 * the other errors. The library never exits or aborts, and prints only in eh_print.
 *
 * Threads. Any number of threads may share a store. A transaction may move between threads but
 * is used by one at a time. The last error is per thread. Once the threads that began a write
 * transaction and last used it have both ended, another has a quarter of a second to carry on with
 * it. After that, any writer that waits aborts it.
 *
 * Fork. A child may go on using a store. It inherits no transaction and keeps no object alive. If
 * the store is compacted before the child first uses it, the child gets EH_IO with ESTALE.
 *
 * Readers. A reader never waits and never blocks a writer, but while its transaction is open the
 * log grows and freed space is not reused. End read transactions promptly.
 *
 * Files. A store is a directory on a local file system. Copy a live one only with eh_copy. Once
 * it is open it may be renamed, and the process may drop its privileges. Commits fail with EH_IO if
 * it has been deleted (ENOENT) or replaced (ESTALE), or its descriptors have been closed (EBADF).
 *
 * Cursors. Each eh_next_* function takes a cursor that starts at 0, and returns EH_END after the
 * last result. Structures end in reserved fields, which must be zero in those that you fill in.
 */
#ifndef EVERHEAP_H
#define EVERHEAP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define EH_API __attribute__((visibility("default")))

#define EH_VERSION "0.1.0"

/* The version of the library in use, which may be later than this header's. */
EH_API const char *eh_version(void);

/* ---- Errors ---------------------------------------------------------------------------------- */

typedef enum eh_status {
    EH_OK = 0,
    EH_END = 1,          /* a cursor is past the last result; the last error is left as it is */
    EH_NOT_FOUND = 2,    /* no such store, name, key, attribute or type */
    EH_TYPE = 3,         /* the wrong kind of object, an unhashable key, or a layout conflict */
    EH_RANGE = 4,        /* an index or a number is out of range, or a stated limit is passed */
    EH_INVALID = 5,      /* a bad argument, or a call that makes no sense here */
    EH_READ_ONLY = 6,    /* a change in a read transaction or a read-only store */
    EH_CLOSED = 7,       /* the transaction has ended, or the store is closed */
    EH_STALE = 8,        /* the object of a handle is gone */
    EH_BUSY = 9,         /* the wait timed out, or others are attached */
    EH_INTERRUPTED = 10, /* a signal handler ran, or a progress function asked to stop */
    EH_FULL = 11,        /* no room on the disk */
    EH_NO_MEMORY = 12,   /* no memory, or no address space */
    EH_CORRUPT = 13,     /* the files are damaged, or are not a store */
    EH_UNSUPPORTED = 14, /* a newer format, an LMDB other than 0.9, or an unfit file system */
    EH_IO = 15,          /* any other failure of the operating system; errno holds its code */
    EH_EXISTS = 16       /* the destination is already there */
} eh_status;

/* This thread's last failure. The message is good until the next one. Success clears neither. */
EH_API eh_status eh_last_status(void);
EH_API const char *eh_last_message(void);

/* "EH_NOT_FOUND" and so on, or "(unknown status)". The text is constant. */
EH_API const char *eh_status_name(eh_status status);

/* ---- Stores ---------------------------------------------------------------------------------- */

typedef struct eh_store eh_store;

enum {
    EH_CREATE = 1 << 0,          /* make the store if nothing is there, or an empty file */
    EH_OPEN_READ_ONLY = 1 << 1,  /* change no data; needs no write permission */
    EH_NO_SYNC = 1 << 2,         /* a power cut may lose the latest commits, but breaks nothing */
    EH_NO_AUTO_COLLECT = 1 << 3, /* neither eh_write nor eh_close collects */
    EH_STRICT = 1 << 4           /* a failed change fails the commit: see Errors, above */
};

/* Opens the store in the directory `path`, and recovers it if need be. Files are made with mode
 * 0666 less the umask. A process may open one store many times.
 * Errors: EH_NOT_FOUND, EH_CORRUPT, EH_UNSUPPORTED, EH_BUSY (being compacted, or in use with other
 * files), EH_INVALID (a name that a store around it uses), EH_FULL, EH_IO. */
EH_API eh_status eh_open(const char *path, unsigned flags, eh_store **store);

/* Closes the store, whatever it returns, and makes its commits durable. The last writer to close
 * runs a collection if one is due, and a checkpoint. Transactions that this thread began are
 * aborted, and so is a write whose threads have ended. Those of other threads go on, and the files
 * are released when the last ends. Later use of `store` gives EH_CLOSED. NULL is ignored.
 * Errors: EH_IO (a flush failed, or the files were deleted or replaced), EH_FULL. */
EH_API eh_status eh_close(eh_store *store);

/* Makes every commit so far durable, moves the log into the heap as far as readers allow, and
 * gives large free extents back to the file system. All this also happens by itself. Waits for the
 * writer lock. Errors: EH_READ_ONLY, EH_IO, EH_FULL. */
EH_API eh_status eh_checkpoint(eh_store *store);

#define EH_FOREVER (-1.0)

/* Sleeps until the store's commit number is greater than `seen`.
 * Errors: EH_BUSY (`seconds` passed), EH_INTERRUPTED, EH_CLOSED. */
EH_API eh_status eh_wait(eh_store *store, uint64_t seen, double seconds);

/* ---- Transactions ---------------------------------------------------------------------------- */

typedef struct eh_txn eh_txn;

/* Begins a read transaction: one snapshot, of the latest commit. A store has room for 4096
 * transactions at once, over all processes; without write permission, each takes up to two file
 * descriptors. Errors: EH_BUSY (no room, or writers that a reader without write permission cannot
 * follow), EH_CLOSED, EH_IO. */
EH_API eh_status eh_read(eh_store *store, eh_txn **txn);

/* Begins a write transaction. There is one at a time, so this waits for any other. If the last
 * checkpoint failed, it tries that again first, and fails as that does.
 *
 * Once the live bytes have doubled since the last full collection, and grown by 32 MiB, it first
 * runs such a collection, finalizers included, and commits that as a transaction of its own. If
 * that fails, the write begins all the same. EH_NO_AUTO_COLLECT, or a threshold of 0, prevents it.
 * Errors: EH_READ_ONLY, EH_CLOSED, EH_FULL, EH_IO, EH_INVALID (this thread would wait for itself).
 */
EH_API eh_status eh_write(eh_store *store, eh_txn **txn);

/* The same, but gives up with EH_BUSY after `seconds`, and with EH_INTERRUPTED on a signal. Neither
 * cuts short a collection of its own. */
EH_API eh_status eh_write_within(eh_store *store, double seconds, eh_txn **txn);

/* Ends a transaction, whatever it returns. On EH_OK the changes are visible to all and, without
 * EH_NO_SYNC, durable. Otherwise none of them happened. The next writer may begin while this one
 * waits for the disk, and sees its changes. So a write transaction, even an empty or unsynced one,
 * ends only once the durable commits that it saw are on the disk, and fails if they do.
 * Errors: EH_FULL, EH_IO. */
EH_API eh_status eh_commit(eh_txn *txn);

/* The same. On EH_OK, `*number`, unless that is NULL, gets the eh_commit_number of the state that
 * the transaction left: the one that it began with, if it changed nothing. */
EH_API eh_status eh_commit_numbered(eh_txn *txn, uint64_t *number);

/* Ends a transaction and drops its changes. Does nothing to NULL or to one that has ended. A writer
 * waits as in eh_commit, but is not told if what it saw has failed. */
EH_API void eh_abort(eh_txn *txn);

/* The number of commits that the snapshot holds; 0 for a new store or a finished transaction.
 * A transaction that changed nothing does not count. */
EH_API uint64_t eh_commit_number(eh_txn *txn);

/* Savepoints nest. eh_rollback undoes everything since the innermost one, and references to
 * objects made since then are void. eh_merge keeps the changes. Both remove the savepoint.
 * eh_commit merges any that are still open, so their changes are committed with the rest. */
EH_API eh_status eh_savepoint(eh_txn *txn);
EH_API eh_status eh_rollback(eh_txn *txn);
EH_API eh_status eh_merge(eh_txn *txn);

/* ---- Objects --------------------------------------------------------------------------------- */

/* An object's offset in the heap, or an int held in the reference itself. Equal references are
 * the same object. 0 is no object. */
typedef uint64_t eh_ref;

#define EH_NONE ((eh_ref)0x5000)
#define EH_FALSE ((eh_ref)0x5020)
#define EH_TRUE ((eh_ref)0x5040)
#define EH_NOT_IMPLEMENTED ((eh_ref)0x5060)
#define EH_ELLIPSIS ((eh_ref)0x5080)

typedef enum eh_kind {
    EH_KIND_ERROR = 0,
    EH_KIND_NONE = 1,
    EH_KIND_NOT_IMPLEMENTED = 2,
    EH_KIND_ELLIPSIS = 3,
    EH_KIND_BOOL = 4,
    EH_KIND_INT = 5,
    EH_KIND_FLOAT = 6,
    EH_KIND_COMPLEX = 7,
    EH_KIND_STR = 8,
    EH_KIND_BYTES = 9,
    EH_KIND_TUPLE = 10,
    EH_KIND_LIST = 11,
    EH_KIND_DICT = 12,
    EH_KIND_SET = 13,
    EH_KIND_FROZENSET = 14,
    EH_KIND_WEAKREF = 15,
    EH_KIND_TYPE = 16,
    EH_KIND_KEYS = 17, /* keys that records or instances share; met only when inspecting */
    EH_KIND_INSTANCE = 18
} eh_kind;

EH_API eh_kind eh_kind_of(eh_txn *txn, eh_ref object);

/* Python's ==, at any depth. Graphs with cycles are equal if no walk tells them apart. As inside
 * Python's containers, an object equals itself, even NaN. Instances compare by identity. */
EH_API eh_status eh_equal(eh_txn *txn, eh_ref left, eh_ref right, bool *equal);

/* Equal objects have one hash, in every process that opens this store. Lists, dicts, sets and
 * tuples that hold them have none (EH_TYPE). */
EH_API eh_status eh_hash(eh_txn *txn, eh_ref object, uint64_t *hash);

/* Python's len(): code points of a str, bytes of a bytes, items of a container or of a
 * variable-sized instance. */
EH_API eh_status eh_length(eh_txn *txn, eh_ref object, size_t *length);

/* ---- Names: the roots of the graph ----------------------------------------------------------- */

/* A name is 1 to EH_NAME_MAX bytes of any value; other lengths give EH_RANGE. Here and below, a
 * function whose name ends in _n takes a size, and its twin at the end of this file a C string. */
#define EH_NAME_MAX 511

/* Getting or removing a name that is not there gives EH_NOT_FOUND. */
EH_API eh_ref eh_name_get_n(eh_txn *txn, const char *name, size_t size);
EH_API eh_status eh_name_put_n(eh_txn *txn, const char *name, size_t size, eh_ref value);
EH_API eh_status eh_name_remove_n(eh_txn *txn, const char *name, size_t size);
EH_API eh_status eh_name_count(eh_txn *txn, size_t *count);

typedef struct eh_name {
    eh_ref value;
    size_t size;
    char text[EH_NAME_MAX + 1]; /* with a NUL after it */
} eh_name;

/* Steps `name`, which starts zeroed, to the next name in byte order that begins with `prefix`.
 * Names may change between steps, and the next step may be in another transaction. */
EH_API eh_status eh_next_name_n(eh_txn *txn, const char *prefix, size_t size, eh_name *name);

/* ---- Values that never change ---------------------------------------------------------------- */

/* These constructors also work in a read transaction, to make keys for lookups. There the value
 * lives in private memory until the transaction ends or is rolled back. */

EH_API eh_ref eh_int(eh_txn *txn, int64_t value);
/* An int of any size, from its magnitude with the least significant byte first. */
EH_API eh_ref eh_bigint(eh_txn *txn, bool negative, const void *magnitude, size_t size);
EH_API eh_ref eh_float(eh_txn *txn, double value);
EH_API eh_ref eh_complex(eh_txn *txn, double real, double imaginary);
/* `text` is UTF-8 (else EH_INVALID), and may hold NULs and surrogates. A write transaction stores
 * equal strings once; it remembers three million at a time. */
EH_API eh_ref eh_str_n(eh_txn *txn, const char *text, size_t size);
EH_API eh_ref eh_bytes(eh_txn *txn, const void *data, size_t size);
EH_API eh_ref eh_tuple(eh_txn *txn, const eh_ref *items, size_t count);
EH_API eh_ref eh_frozenset(eh_txn *txn, const eh_ref *items, size_t count);

/* An int or a bool. EH_RANGE if it needs more than 64 bits. */
EH_API eh_status eh_as_int(eh_txn *txn, eh_ref object, int64_t *value);
/* Any int or bool. Sets `*size` to the magnitude's length, and copies it if `capacity` allows;
 * EH_RANGE if not. */
EH_API eh_status eh_as_bigint(eh_txn *txn, eh_ref object, bool *negative, void *magnitude,
                              size_t capacity, size_t *size);
/* A float, or an int or bool of up to 64 bits. */
EH_API eh_status eh_as_float(eh_txn *txn, eh_ref object, double *value);
EH_API eh_status eh_as_complex(eh_txn *txn, eh_ref object, double *real, double *imaginary);
/* The object's own bytes, in read-only memory, 16-byte aligned and followed by a NUL. `size` may be
 * NULL. */
EH_API const char *eh_as_str(eh_txn *txn, eh_ref object, size_t *size);
EH_API const void *eh_as_bytes(eh_txn *txn, eh_ref object, size_t *size);

/* ---- Containers ------------------------------------------------------------------------------ */

/* The most items that one container holds; EH_RANGE beyond it. */
#define EH_LENGTH_MAX ((size_t)1 << 31)

/* `items` may be NULL when `count` is 0. */
EH_API eh_ref eh_list(eh_txn *txn, const eh_ref *items, size_t count);
EH_API eh_ref eh_set(eh_txn *txn, const eh_ref *items, size_t count);
/* `pairs` holds key, value, key, value...: `count` of each. Of equal keys the last value wins.
 * Dicts made from the same str keys in the same order, up to 32, share one copy of them. */
EH_API eh_ref eh_dict(eh_txn *txn, const eh_ref *pairs, size_t count);

/* Item `index` of a list, a tuple, or an instance with EH_TYPE_REF_ITEMS. A negative index counts
 * from the end. Errors: EH_RANGE. */
EH_API eh_ref eh_at(eh_txn *txn, eh_ref sequence, int64_t index);
/* Copies out its items from `start` on, as many as there are and `capacity` allows, and sets
 * `*count`. This is the quickest way through a sequence. */
EH_API eh_status eh_items(eh_txn *txn, eh_ref sequence, size_t start, eh_ref *items,
                          size_t capacity, size_t *count);
/* Errors: EH_RANGE. */
EH_API eh_status eh_put_at(eh_txn *txn, eh_ref sequence, int64_t index, eh_ref value);
EH_API eh_status eh_append(eh_txn *txn, eh_ref list, eh_ref value);
/* Replaces `remove` items from `start` with `count` new ones. Work at either end of a list does
 * not move the rest, so a list is also a queue. Errors: EH_RANGE. */
EH_API eh_status eh_splice(eh_txn *txn, eh_ref list, size_t start, size_t remove,
                           const eh_ref *items, size_t count);

/* The value under `key` in a dict, or the member of a set or frozenset that equals `key`.
 * Errors: EH_NOT_FOUND. */
EH_API eh_ref eh_get(eh_txn *txn, eh_ref container, eh_ref key);
/* The same for a str key, without making the str. */
EH_API eh_ref eh_get_str_n(eh_txn *txn, eh_ref container, const char *key, size_t size);
EH_API eh_status eh_put(eh_txn *txn, eh_ref dict, eh_ref key, eh_ref value);
/* The same for a str key, which is made only if it is new. */
EH_API eh_status eh_put_str_n(eh_txn *txn, eh_ref dict, const char *key, size_t size, eh_ref value);
EH_API eh_status eh_add(eh_txn *txn, eh_ref set, eh_ref member);
/* From a dict or a set. Errors: EH_NOT_FOUND. */
EH_API eh_status eh_remove(eh_txn *txn, eh_ref container, eh_ref key);
/* Empties a list, a dict or a set. */
EH_API eh_status eh_clear(eh_txn *txn, eh_ref container);

/* Steps through a container in insertion order, or backwards. A dict gives its keys and values;
 * a set or frozenset gives each member as both; a sequence gives the index, as an int, and the
 * item. `key` or `value` may be NULL. Values may be replaced, and keys removed, along the way;
 * after any other change, items may be missed or repeated. */
EH_API eh_status eh_next(eh_txn *txn, eh_ref container, uint64_t *cursor, eh_ref *key,
                         eh_ref *value);
EH_API eh_status eh_previous(eh_txn *txn, eh_ref container, uint64_t *cursor, eh_ref *key,
                             eh_ref *value);

/* ---- Types and instances --------------------------------------------------------------------- */

enum {
    EH_TYPE_NO_DICT = 1 << 0,   /* no attributes but the slots, unless a base allows them */
    EH_TYPE_REF_ITEMS = 1 << 1, /* variable-sized, and each item is a reference */
    EH_TYPE_FINALIZER = 1 << 2, /* an instance is not freed until its finalizer has run */
    /* A tuple of two or more items that begins with such a type hashes and compares as its second
     * item. With it a language binding can store, say, a decimal that is the same key as an int. */
    EH_TYPE_ALIAS = 1 << 3
};

/* Zero means none, or whatever the bases have. */
typedef struct eh_type_spec {
    const char *name;
    const eh_ref *bases;
    size_t base_count;
    const char *const *slots; /* attributes with a word of their own; ends with NULL */
    const char *const *keys;  /* other attributes to expect, which is only a hint; ends with NULL */
    size_t data_size;         /* bytes of opaque data, the bases' included; up to 1 MiB */
    size_t item_size;         /* variable-sized, with opaque items of this many bytes */
    unsigned flags;
    uint64_t reserved[4];
} eh_type_spec;

/* Defines a type under its name for good, or returns the one already there, which needs only a
 * read transaction. If that one has another layout, the EH_TYPE message shows the difference. */
EH_API eh_ref eh_type_define(eh_txn *txn, const eh_type_spec *spec);
/* Errors: EH_NOT_FOUND. */
EH_API eh_ref eh_type_find(eh_txn *txn, const char *name);
/* Frees the name for another definition. The type lives on while anything refers to it. */
EH_API eh_status eh_type_forget(eh_txn *txn, const char *name);
/* The type of any object. */
EH_API eh_ref eh_type_of(eh_txn *txn, eh_ref object);
/* Whether the object's type is `type` or derives from it. */
EH_API eh_status eh_is_instance(eh_txn *txn, eh_ref object, eh_ref type, bool *result);

typedef struct eh_type_info {
    const char *name;
    eh_ref bases; /* a tuple of types */
    eh_ref slots; /* a tuple of str, the bases' first */
    size_t data_size;
    size_t item_size; /* 0 with EH_TYPE_REF_ITEMS */
    unsigned flags;   /* inherited ones included */
    uint64_t reserved[4];
} eh_type_info;

EH_API eh_status eh_type_describe(eh_txn *txn, eh_ref type, eh_type_info *info);

/* A new instance. Opaque data starts zeroed, slots unset, and reference items as None. */
EH_API eh_ref eh_new(eh_txn *txn, eh_ref type);
EH_API eh_ref eh_new_var(eh_txn *txn, eh_ref type, size_t count);

/* Attributes of an instance or of a defined type. Getting one looks in the object, then in its
 * type and the bases. Errors: EH_NOT_FOUND, EH_TYPE (the type allows no such attribute). */
EH_API eh_ref eh_attr_get_n(eh_txn *txn, eh_ref object, const char *name, size_t size);
EH_API eh_status eh_attr_put_n(eh_txn *txn, eh_ref object, const char *name, size_t size,
                               eh_ref value);
EH_API eh_status eh_attr_remove_n(eh_txn *txn, eh_ref object, const char *name, size_t size);
/* The object's own attributes: slots that are set, then the others in insertion order. */
EH_API eh_status eh_next_attr(eh_txn *txn, eh_ref object, uint64_t *cursor, eh_ref *name,
                              eh_ref *value);
/* An instance's __dict__. Making it, the first time, needs a write transaction. */
EH_API eh_ref eh_attr_dict(eh_txn *txn, eh_ref instance);

/* Copies out of or into an instance's opaque bytes: the type's `data_size`, and then any opaque
 * items. Keep no references there: they would not be counted. Errors: EH_RANGE. */
EH_API eh_status eh_data_read(eh_txn *txn, eh_ref instance, size_t offset, void *buffer,
                              size_t size);
EH_API eh_status eh_data_write(eh_txn *txn, eh_ref instance, size_t offset, const void *data,
                               size_t size);

/* A reference to an instance that does not keep it alive. EH_NONE gives one that is cleared. */
EH_API eh_ref eh_weakref(eh_txn *txn, eh_ref instance);
/* The instance, or EH_NONE once it has been found dead. */
EH_API eh_ref eh_weakref_get(eh_txn *txn, eh_ref weakref);

/* ---- Copying a graph ------------------------------------------------------------------------- */

/* Copies `object` and all that it reaches into the write transaction `to`, and returns the copy.
 * `from` may be of another store, of the same one, or `to` itself. Sharing, cycles and order are
 * kept, and so is the mark of a finalized instance; any other copy is finalized in its own right.
 *
 * A type is found by name, or else defined with its bases and attributes. One that was forgotten is
 * made anew, and takes no name. A weak reference leads to the copy of its instance, and is cleared
 * if there is none. But within one store, types, numbers, text and instances that are only weakly
 * reached stay the same objects, if `to` still has them.
 *
 * Errors: EH_TYPE (a type has another layout there). A failure in `from` spoils `to` only with
 * EH_STRICT. */
EH_API eh_ref eh_deep_copy(eh_txn *from, eh_ref object, eh_txn *to);

/* ---- Beyond one transaction ------------------------------------------------------------------ */

/* Names an object in later transactions, of any process. It is plain data, and keeps nothing
 * alive. Two handles of one object are equal in both fields. */
typedef struct eh_handle {
    eh_ref ref;
    uint64_t stamp;
} eh_handle;

EH_API eh_status eh_handle_of(eh_txn *txn, eh_ref object, eh_handle *handle);
/* EH_STALE if this snapshot lacks the object: freed, rolled back, not yet made, or moved by
 * compaction. Another object at that offset is told apart by its stamp, which has 32 bits. */
EH_API eh_ref eh_resolve(eh_txn *txn, eh_handle handle);

/* For language bindings. Before a commit or a collection on this `store` frees a list, dict, set,
 * instance or weak reference, it calls `wanted`, which must not call the library. If that returns
 * true the object stays alive until eh_release, eh_close or the end of the process. Set it before
 * any transaction. From then on eh_write does not collect: see EH_COLLECT_IF_GROWN. */
EH_API eh_status eh_keep_if(eh_store *store, bool (*wanted)(void *context, eh_handle handle),
                            void *context);
/* Lets go of a kept object, as of this store's next commit. Needs no transaction; never waits. */
EH_API eh_status eh_release(eh_store *store, eh_handle handle);
/* Does now the part of eh_commit that calls finalizers and `wanted`: frees what nothing refers to.
 * References to such objects are void afterwards. Not inside a savepoint. */
EH_API eh_status eh_sweep(eh_txn *txn);

typedef struct eh_pinned {
    const void *data;
    size_t size;
    uint64_t reserved[2];
} eh_pinned;

/* Keeps the contents of a bytes or str readable until eh_unpin: after the transaction, after any
 * process frees the object, after eh_close, and in a forked child. It holds back no checkpoint.
 * Contents above 16 KiB are mapped, one mapping for each pin; smaller ones are copied. On file
 * systems other than ext4, XFS, Btrfs, F2FS and tmpfs, a mapping also takes a file descriptor. A
 * process that may no longer open the heap gets a copy. */
EH_API eh_status eh_pin(eh_txn *txn, eh_ref object, eh_pinned *pinned);
/* The same, but the contents may be written through a cast of `data`. Each page is shared until it
 * is written, and no write reaches the store or another pin. The mapping counts against
 * RLIMIT_DATA, and against the system's memory if that does not overcommit. */
EH_API eh_status eh_pin_private(eh_txn *txn, eh_ref object, eh_pinned *pinned);
EH_API void eh_unpin(eh_pinned *pinned);

/* ---- Collection and compaction --------------------------------------------------------------- */

/* Runs inside the write transaction that found `instance` dead, after weak references to it were
 * cleared. It may read and change anything, and may make the instance reachable again. It must not
 * end the transaction. It runs once for an instance; but if that transaction does not commit, its
 * changes and the record that it ran are both undone, and it will run again. */
typedef void eh_finalizer(void *context, eh_txn *txn, eh_ref instance);

/* Gives this `store` the finalizer of the types called `type_name`, and of types derived from them
 * that have none. Without one, a dead EH_TYPE_FINALIZER instance waits, with all that it reaches,
 * for a collection in a process that has it. Call it before any write transaction. */
EH_API eh_status eh_set_finalizer(eh_store *store, const char *type_name, eh_finalizer *finalizer,
                                  void *context);
/* Marks an instance as finalized, so that its finalizer never runs. */
EH_API eh_status eh_cancel_finalizer(eh_txn *txn, eh_ref instance);

/* Long work calls `report` now and then. `total` is 0 if unknown. Returning false stops the work
 * with EH_INTERRUPTED, and nothing has changed. Wherever one is taken, NULL will do. */
typedef struct eh_progress {
    bool (*report)(void *context, const char *stage, uint64_t done, uint64_t total);
    void *context;
} eh_progress;

enum {
    EH_GENERATIONS = 3,
    EH_GENERATION_ALL = 2,
    EH_GENERATION_AUTO = -1 /* the oldest that is due by the thresholds, if any is */
};

enum {
    EH_COLLECT_DRY_RUN = 1 << 0,         /* report, but run no finalizer and change nothing */
    EH_COLLECT_DISCARD_WAITING = 1 << 1, /* free instances whose finalizer this process lacks */
    /* For users of eh_keep_if, with EH_GENERATION_ALL: do nothing, at the cost of a few loads,
     * unless eh_write would have collected. Call it first in a transaction. Unless it gives EH_OK
     * and the generation -1, commit and begin again. If that collection is not committed, the next
     * waits for more growth. */
    EH_COLLECT_IF_GROWN = 1 << 2
};

typedef struct eh_collection {
    int generation;         /* the oldest one collected; -1 if none was due */
    uint64_t examined;      /* containers and instances in the generations collected */
    uint64_t collected;     /* those of them that were freed */
    uint64_t promoted;      /* survivors that moved to an older generation */
    uint64_t objects_freed; /* objects of every kind */
    uint64_t bytes_freed;
    uint64_t finalized; /* finalizers run */
    uint64_t waiting;   /* instances that now wait for a finalizer */
    uint64_t reserved[4];
} eh_collection;

/* Frees the unreachable cycles of `generation` and the younger ones, as part of a write
 * transaction; readers go on. It begins with eh_sweep, so references to objects that no name
 * reaches are void afterwards. Not inside a savepoint or a finalizer. Being interrupted spoils the
 * transaction. `result` may be NULL. */
EH_API eh_status eh_collect(eh_txn *txn, int generation, unsigned flags,
                            const eh_progress *progress, eh_collection *result);

/* The thresholds start as 700, 10 and 10, and persist. 0 means that the generation is never due,
 * and that eh_write never collects. */
EH_API eh_status eh_set_threshold(eh_txn *txn, int generation, uint64_t threshold);

/* Writes the snapshot of a read transaction as a new, compact store; docs/collector.md says what
 * that keeps and needs. Errors: EH_EXISTS, EH_FULL, EH_IO. */
EH_API eh_status eh_copy(eh_txn *txn, const char *destination, const eh_progress *progress);

/* Replaces a store with such a copy, so handles go stale. Errors: those of eh_open, EH_BUSY if
 * anyone has the store open, and EH_UNSUPPORTED if its files are links. */
EH_API eh_status eh_compact(const char *path, const eh_progress *progress);

/* ---- Looking inside -------------------------------------------------------------------------- */

/* Writes a value to `out` as one line, much as Python's repr would, and flushes it. The form is for
 * people, and may change. "..." stands for an object inside itself, for what is more than 100 deep,
 * and for the rest once the line has 64 KiB. The reference 0 prints as <no object>, and is no
 * failure. Errors: EH_IO if `out` fails, which does not spoil the transaction. */
EH_API eh_status eh_print(eh_txn *txn, eh_ref object, FILE *out);

typedef struct eh_generation {
    uint64_t objects;
    uint64_t count; /* it is due when this passes the threshold */
    uint64_t threshold;
} eh_generation;

typedef struct eh_stats {
    uint64_t format_version;
    uint64_t commit_number;
    uint64_t names;
    uint64_t types;
    uint64_t objects;          /* live, singletons aside */
    uint64_t live_bytes;       /* the blocks of those objects */
    uint64_t free_bytes;       /* room inside the heap */
    uint64_t fragmented_bytes; /* the part of that which lies between small objects */
    uint64_t heap_bytes;       /* live, free, and the heap's own tables */
    uint64_t log_bytes;        /* the lengths of the files */
    uint64_t index_bytes;
    uint64_t disk_bytes;      /* what all the files take on the disk */
    uint64_t unapplied_bytes; /* log since the last checkpoint */
    uint64_t waiting;         /* dead instances that wait for a finalizer */
    uint64_t kept;            /* objects kept alive for a process by eh_keep_if */
    eh_generation generations[EH_GENERATIONS];
    bool persistent_memory; /* flushes are cache-line flushes; never in a build without libpmem */
    int checkpoint_error;   /* while checkpoints fail, why: an errno value, EUCLEAN for damage */
    uint64_t reserved[8];
} eh_stats;

/* Takes time in proportion to generations 0 and 1. */
EH_API eh_status eh_stat(eh_txn *txn, eh_stats *stats);

/* An open store has one peer for each transaction that it has had open at once. */
typedef struct eh_peer {
    int64_t pid; /* as that process knows itself */
    char command[16];
    bool reading;
    bool writing;
    uint64_t commit_number; /* of its snapshot, if it is reading or writing */
    uint64_t reserved[4];
} eh_peer;

/* Who else is attached now. A process that may not write the store's files is not listed. */
EH_API eh_status eh_next_peer(eh_txn *txn, uint64_t *cursor, eh_peer *peer);

/* Verifies every invariant of a read transaction's snapshot, and passes each fault found to
 * `fault`, which may be NULL. It stops after 100. Errors: EH_CORRUPT if there was any. */
EH_API eh_status eh_check(eh_txn *txn, void (*fault)(void *context, const char *message),
                          void *context, const eh_progress *progress);

typedef struct eh_object_info {
    eh_kind kind;
    eh_ref type;
    uint64_t references; /* its count; 0 if immortal or immediate */
    uint64_t bytes;      /* its block and its table or array; 0 if immortal or immediate */
    bool immediate;      /* an int held in the reference: it has no offset and no words */
    bool immortal;
    bool tracked; /* in a generation */
    bool finalized;
    /* Of a dict or a set: a hash of where its keys stand. While that stays the same, a cursor
     * misses and repeats nothing, even in a later transaction. */
    uint64_t key_order;
    uint64_t reserved[3];
} eh_object_info;

/* Takes any number at all. Errors: EH_INVALID if no object is there. */
EH_API eh_status eh_describe(eh_txn *txn, eh_ref object, eh_object_info *info);

/* Every object in order of offset, garbage included and singletons aside. */
EH_API eh_status eh_next_object(eh_txn *txn, uint64_t *cursor, eh_ref *object);

/* Each counted reference that an object holds, to its type and shared keys too. */
EH_API eh_status eh_next_referent(eh_txn *txn, eh_ref object, uint64_t *cursor, eh_ref *referent);

/* What keeps objects alive, besides names. */
typedef enum eh_root {
    EH_ROOT_TYPES = 0,   /* a dict of the defined types, by name */
    EH_ROOT_WAITING = 1, /* a list of the dead instances that wait for a finalizer */
    EH_ROOT_KEPT = 2     /* a dict, by process, of dicts whose values are the kept objects */
} eh_root;

/* The container, or EH_NONE while it would be empty. It is the library's: only read it. */
EH_API eh_ref eh_root_get(eh_txn *txn, eh_root root);

typedef struct eh_word {
    const char *name; /* "gc_next", "ob_refcnt", "item"...; the file format lists them */
    int64_t index;    /* its place in an array, or -1 */
    uint64_t offset;  /* where it is in the heap */
    uint64_t value;   /* raw */
    eh_ref target;    /* the object it refers to, counted or not, or 0 */
    bool in_storage;  /* in the object's table or array, not in its own block */
    char meaning[80]; /* tags and packed fields decoded, in ASCII; or empty */
    uint64_t reserved[2];
} eh_word;

/* An object word by word: pre-header, header, body, and then its table or array. */
EH_API eh_status eh_next_word(eh_txn *txn, eh_ref object, uint64_t *cursor, eh_word *word);

/* ---- Shorthands ------------------------------------------------------------------------------ */

static inline eh_ref eh_bool(bool value)
{
    return value ? EH_TRUE : EH_FALSE;
}

/* NULL counts as a size that every function refuses. */
static inline size_t eh_text_size(const char *text)
{
    return text ? strlen(text) : SIZE_MAX;
}

static inline eh_ref eh_str(eh_txn *txn, const char *text)
{
    return eh_str_n(txn, text, eh_text_size(text));
}

static inline eh_ref eh_name_get(eh_txn *txn, const char *name)
{
    return eh_name_get_n(txn, name, eh_text_size(name));
}

static inline eh_status eh_name_put(eh_txn *txn, const char *name, eh_ref value)
{
    return eh_name_put_n(txn, name, eh_text_size(name), value);
}

static inline eh_status eh_name_remove(eh_txn *txn, const char *name)
{
    return eh_name_remove_n(txn, name, eh_text_size(name));
}

static inline eh_status eh_next_name(eh_txn *txn, const char *prefix, eh_name *name)
{
    return eh_next_name_n(txn, prefix, eh_text_size(prefix), name);
}

static inline eh_ref eh_get_str(eh_txn *txn, eh_ref container, const char *key)
{
    return eh_get_str_n(txn, container, key, eh_text_size(key));
}

static inline eh_status eh_put_str(eh_txn *txn, eh_ref dict, const char *key, eh_ref value)
{
    return eh_put_str_n(txn, dict, key, eh_text_size(key), value);
}

static inline eh_ref eh_attr_get(eh_txn *txn, eh_ref object, const char *name)
{
    return eh_attr_get_n(txn, object, name, eh_text_size(name));
}

static inline eh_status eh_attr_put(eh_txn *txn, eh_ref object, const char *name, eh_ref value)
{
    return eh_attr_put_n(txn, object, name, eh_text_size(name), value);
}

static inline eh_status eh_attr_remove(eh_txn *txn, eh_ref object, const char *name)
{
    return eh_attr_remove_n(txn, object, name, eh_text_size(name));
}

#ifdef __cplusplus
}
#else

/* Literals, in C: EH_LIST(txn, a, b) and EH_DICT(txn, key, value, key, value). */
#define EH_REFS(...) ((const eh_ref[]){__VA_ARGS__})
#define EH_COUNT(...) (sizeof EH_REFS(__VA_ARGS__) / sizeof(eh_ref))
#define EH_TUPLE(txn, ...) eh_tuple(txn, EH_REFS(__VA_ARGS__), EH_COUNT(__VA_ARGS__))
#define EH_LIST(txn, ...) eh_list(txn, EH_REFS(__VA_ARGS__), EH_COUNT(__VA_ARGS__))
#define EH_SET(txn, ...) eh_set(txn, EH_REFS(__VA_ARGS__), EH_COUNT(__VA_ARGS__))
/* A key without a value does not compile. */
#define EH_DICT(txn, ...)                                                                          \
    eh_dict(txn, EH_REFS(__VA_ARGS__),                                                             \
            EH_COUNT(__VA_ARGS__) / 2 * sizeof(char[EH_COUNT(__VA_ARGS__) % 2 ? -1 : 1]))

#endif

#endif
