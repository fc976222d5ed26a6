/*
 * LMDB's environment. LMDB opens its file by path, which may later lead nowhere or be forbidden. So
 * an attachment that may write opens one at the start, and keeps it. Its descriptors are watched
 * like our own: see descriptor.h.
 */
#pragma once

#include "store/os/directory.h"

#include <lmdb.h>

/* EH_UNSUPPORTED unless the LMDB that was loaded is a 0.9, whatever its header said. */
eh_status lmdb_check_version(void);

/* Records one of LMDB's codes as the last error. */
eh_status index_failed(int code);

#define TRY_LMDB(call)                                                                             \
    do {                                                                                           \
        int lmdb_code = (call);                                                                    \
        if (lmdb_code)                                                                             \
            return index_failed(lmdb_code);                                                        \
    } while (0)

struct lmdb_environment {
    MDB_env *handle;
    int pages_fd;            /* LMDB moves its position, so it bears no mark */
    struct descriptor spare; /* LMDB's second, which it opens but does not use */
    struct file_identity identity;
    _Atomic bool in_use;
};

/* The file has passed index_read_meta, or is empty. On failure, keeps the one that it had. */
eh_status lmdb_environment_open(struct lmdb_environment *environment,
                                const struct directory *directory, const struct file *file);
void lmdb_environment_close(struct lmdb_environment *environment);

/* Around a write transaction of up to `map_size` bytes in all. The first opens it if need be. */
eh_status lmdb_environment_use(struct lmdb_environment *environment,
                               const struct directory *directory, const struct file *file,
                               uint64_t map_size);
void lmdb_environment_rest(struct lmdb_environment *environment, const struct file *file);
/* Between those: does `work`, which has LMDB write, so that a limit on file size is an error. */
eh_status lmdb_environment_write(const struct lmdb_environment *environment,
                                 eh_status (*work)(void *context), void *context);
