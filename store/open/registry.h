/*
 * The stores that this process has open: their handles, and what becomes of them in a forked child.
 * A store's files stay attached for as long as its handle or any of its contexts is in use.
 */
#pragma once

#include "store/open/attach.h"
#include "store/open/context.h"

/* All but `attaching` and what it guards belong to the process lock. */
struct open_store {
    alignas(64) uintptr_t handle;
    struct open_store *next;
    bool open;
    unsigned users; /* the handle, and each context */
    struct context_pool pool;
    const struct client *client;
    void *client_state;

    pthread_mutex_t attaching;
    struct attachment *attachment; /* NULL in a forked child, until it is next needed */
    struct attachment *inherited;  /* until then */
};

/* Attaches, and no more. */
eh_status registry_open(const char *path, unsigned flags, const struct seed *seed,
                        eh_store **handle);
/* Contexts in use elsewhere keep the files until their transactions end. */
eh_status registry_close(eh_store *handle);
/* With the process locked. NULL, with the error recorded, if it is closed. */
struct open_store *registry_find(eh_store *handle);
/* Shows `visit` every context of every store, with the process locked. */
void registry_visit(void (*visit)(struct context *context));

/* Gives this thread a context of the store, which keeps the files until it is released. */
eh_status registry_claim(eh_store *handle, struct context **context);
void registry_release(struct context *context);
