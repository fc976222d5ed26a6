/* sample-store WHAT STORE [NUMBER...]: fills a store for a test, or plays another user of one. */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#include "samples.h"

static bool input_has_ended(int milliseconds)
{
    return poll(&(struct pollfd){.fd = 0, .events = POLLIN}, 1, milliseconds) > 0;
}

static void announce(void)
{
    puts("ready");
    fflush(stdout);
}

/* Stays attached, in a transaction unless `how` is "idle", until standard input ends. */
static void hold(eh_store *store, const char *how)
{
    eh_txn *txn = NULL;
    if (strcmp(how, "idle") != 0)
        must(strcmp(how, "writing") == 0 ? eh_write(store, &txn) : eh_read(store, &txn));
    announce();
    input_has_ended(-1);
    eh_abort(txn);
}

/* Keeps replacing two names, which hold equal lists in every commit. */
static void churn(eh_store *store)
{
    for (int64_t round = 0; !input_has_ended(round % 16 == 0); round++) {
        eh_txn *txn;
        must(eh_write(store, &txn));
        must(eh_name_put(txn, "left", EH_LIST(txn, eh_float(txn, (double)round))));
        must(eh_name_put(txn, "right", EH_LIST(txn, eh_float(txn, (double)round))));
        must(eh_commit(txn));
        if (round == 0)
            announce();
    }
}

static bool fill(eh_txn *txn, const char *what, size_t number, size_t second)
{
    if (!strcmp(what, "everything"))
        fill_everything(txn);
    else if (!strcmp(what, "hostile"))
        fill_hostile(txn);
    else if (!strcmp(what, "hashed"))
        fill_hashed(txn);
    else if (!strcmp(what, "long-doubles"))
        fill_long_doubles(txn);
    else if (!strcmp(what, "random") && second)
        fill_random(txn, number, second);
    else if (!strcmp(what, "chain") || !strcmp(what, "tuples") || !strcmp(what, "ring"))
        fill_deep(txn, what, number);
    else if (!strcmp(what, "garbage"))
        fill_garbage(txn, number);
    else if (!strcmp(what, "shop"))
        fill_shop(txn);
    else if (!strcmp(what, "names"))
        for (char name[32]; number && snprintf(name, sizeof name, "name-%zu", number) > 0; number--)
            must(eh_name_put(txn, name, EH_LIST(txn, eh_str(txn, name))));
    else
        return false;
    return true;
}

int main(int count, char **words)
{
    if (count < 3) {
        fputs("usage: sample-store WHAT STORE [NUMBER...]\n", stderr);
        return 2;
    }
    const char *what = words[1];
    eh_store *store;
    must(eh_open(words[2], EH_CREATE | EH_NO_SYNC | EH_NO_AUTO_COLLECT, &store));
    if (!strcmp(what, "idle") || !strcmp(what, "reading") || !strcmp(what, "writing")) {
        hold(store, what);
    } else if (!strcmp(what, "churning")) {
        churn(store);
    } else if (!strcmp(what, "dying")) {
        commit_often(store);
        _Exit(0);
    } else {
        eh_txn *txn;
        must(eh_write(store, &txn));
        if (!fill(txn, what, count > 3 ? strtoul(words[3], NULL, 10) : 0,
                  count > 4 ? strtoul(words[4], NULL, 10) : 0)) {
            fprintf(stderr, "sample-store: there is no sample called %s\n", what);
            return 2;
        }
        must(eh_commit(txn));
    }
    must(eh_close(store));
    return 0;
}
