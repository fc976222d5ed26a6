/*
 * Stores a nested record and reads it back.
 *
 *     $ cc record.c $(pkg-config --cflags --libs everheap) -o record && ./record
 *     Ada knows engines
 *
 * A call that is given the result of a failed call fails too, and keeps the first message. So calls
 * nest. With EH_STRICT, a change that fails makes the commit fail too, so one check covers them
 * all.
 */
#include <err.h>
#include <everheap.h>
#include <stdio.h>

int main(void)
{
    eh_store *store;
    eh_txn *txn;
    if (eh_open("people.heap", EH_CREATE | EH_STRICT, &store) || eh_write(store, &txn))
        errx(1, "%s", eh_last_message());
    eh_ref skills = EH_LIST(txn, eh_str(txn, "mathematics"), eh_str(txn, "engines"));
    eh_ref ada = EH_DICT(txn, eh_str(txn, "born"), eh_int(txn, 1815), eh_str(txn, "knows"), skills);
    eh_name_put(txn, "ada", ada);
    if (eh_commit(txn) || eh_read(store, &txn)) /* fails if any change did */
        errx(1, "%s", eh_last_message());

    /* Any process can do this part, now or next year. */
    skills = eh_get_str(txn, eh_name_get(txn, "ada"), "knows");
    const char *skill = eh_as_str(txn, eh_at(txn, skills, 1), NULL);
    if (!skill)
        errx(1, "%s", eh_last_message());
    printf("Ada knows %s\n", skill);
    return eh_close(store) != EH_OK; /* which ends the read transaction too */
}
