/* Answers one question about a store that wordnet-store made. */
#include "must.h"
#include "questions.h"

int main(int argc, char **argv)
{
    bool chain = argc == 4 && strcmp(argv[2], "chain") == 0;
    bool path = argc == 5 && strcmp(argv[2], "path") == 0;
    bool census = argc == 3 && strcmp(argv[2], "census") == 0;
    if (!chain && !path && !census) {
        fputs("usage: wordnet-ask STORE chain WORD\n"
              "       wordnet-ask STORE path WORD WORD\n"
              "       wordnet-ask STORE census\n",
              stderr);
        return 2;
    }

    eh_store *store;
    eh_txn *txn;
    must(eh_open(argv[1], EH_OPEN_READ_ONLY, &store));
    must(eh_read(store, &txn));
    if (chain)
        answer_chain(txn, argv[3], stdout);
    else if (path)
        answer_path(txn, argv[3], argv[4], stdout);
    else
        answer_census(txn, stdout);
    eh_abort(txn);
    must(eh_close(store));
    return 0;
}
