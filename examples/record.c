/*
 * Stores a nested record and reads it back.
 *
 *     $ cc record.c $(pkg-config --cflags --libs everheap) -o record && ./record
 *     Ada knows engines
 */
#include <err.h>
#include <everheap.h>
#include <stdio.h>

static void check(eh_status status)
{
    if (status != EH_OK)
        errx(1, "%s", eh_last_message());
}

int main(void)
{
    eh_store *store;
    eh_txn *txn;
    check(eh_open("people.heap", EH_CREATE | EH_STRICT, &store));

    check(eh_write(store, &txn));
    eh_ref skills = EH_LIST(txn, eh_str(txn, "mathematics"), eh_str(txn, "engines"));
    eh_ref ada = EH_DICT(txn, eh_str(txn, "born"), eh_int(txn, 1815), eh_str(txn, "knows"), skills);
    eh_name_put(txn, "ada", ada);
    check(eh_commit(txn));

    check(eh_read(store, &txn)); /* in any process, now or next year */
    skills = eh_get_str(txn, eh_name_get(txn, "ada"), "knows");
    const char *skill = eh_as_str(txn, eh_at(txn, skills, 1), NULL);
    if (!skill)
        errx(1, "%s", eh_last_message());
    printf("Ada knows %s\n", skill);
    check(eh_close(store)); /* which ends the read transaction too */
}
