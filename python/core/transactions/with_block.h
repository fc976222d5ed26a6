/*
 * Who is in which transaction.
 *
 * A WithBlock is one `with` block, the user's or the package's own. Nested blocks share the
 * library's transaction. A store lists those that are open.
 */
#pragma once

#include "python/core/transactions/writer_lock.h"

typedef struct WithBlock WithBlock;

typedef enum Stage {
    STAGE_NEW,
    STAGE_ENTERING,
    STAGE_OPEN,
    STAGE_CUT_SHORT, /* undone, because the store was closed or an outer block ended */
    STAGE_OVER
} Stage;

typedef enum Hold {
    HOLD_OWNER, /* ends the library's transaction */
    HOLD_SAVEPOINT,
    HOLD_GUEST
} Hold;

struct WithBlock {
    PyObject ob_base;
    Store *store;
    WithBlock *next;
    Writer writer;
    eh_txn *txn;
    uint64_t snapshot; /* as in Operation */
    uint64_t thread;
    PyObject *task; /* as running_task gives it */
    double timeout;
    Stage stage;
    Hold hold;
    bool writable;
    bool by_user;
    bool within_users; /* it, or a block around it, is the user's */
    bool outdated;
    bool changed;  /* something has been written in it */
    bool undoable; /* it is the package's own, and yet has a savepoint */
    /* Only operation.c changes these. */
    bool surprising;
    int operations;         /* in progress */
    const char *monopolist; /* the operation that allows no other, or NULL */
};

/* The type of the blocks that operations make for themselves, which Python code never sees. */
extern PyTypeObject WithBlockType;

WithBlock *with_block_new(PyTypeObject *type, Store *store, bool writable);
void with_block_dealloc(WithBlock *self);

/* Finds the innermost block of this thread and its task or greenlet, which may be NULL. */
int with_block_find(Store *store, WithBlock **current);

/* The same for a writer, which gets a block that is writable or none. */
int with_block_find_writable(Store *store, WithBlock **current);

/* Opens a block within `outer`, or with a transaction of its own if that is NULL. */
int with_block_enter(WithBlock *self, WithBlock *outer);

/* An open block that takes over a read transaction. */
WithBlock *with_block_adopt(Store *store, eh_txn *txn, uint64_t snapshot);

/* Never fails unless `keep` is set. */
int with_block_leave(WithBlock *self, bool keep);

/* How many operations are in progress in the block's transaction. */
int with_block_operations(WithBlock *self);

/* Ends the blocks of this thread, as closing the store does. Returns whether they had changes. */
bool with_blocks_cut_short(Store *store);

/* Rolls back a block that nobody will finish, with a warning if it had changes. */
int with_block_abandon(WithBlock *self);

/* Notes that this commit has been seen: see `surprises` in Store. */
void with_blocks_account(Store *store, uint64_t commit_number);

/* In a forked child, whose copies of its parent's blocks must neither commit nor abort. */
void with_blocks_forget(Store *store);
