#include "tools/cli/output/raw_words.h"

#include <inttypes.h>
#include <stdlib.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/output/summary.h"

/* ob_refcnt and ob_type */
enum { HEADER_BYTES = 16 };

static bool is_in_header(const struct raw_words *words)
{
    const eh_word *word = &words->word;
    return !word->in_storage &&
           (word->offset < words->object + HEADER_BYTES || strcmp(word->name, "ob_size") == 0);
}

struct raw_words raw_words_of(eh_txn *txn, eh_ref object, uint64_t limit)
{
    return (struct raw_words){
        .txn = txn, .object = describe(txn, object).immediate ? 0 : object, .allowance = limit};
}

bool raw_words_next(struct raw_words *words)
{
    if (!words->object ||
        !more(eh_next_word(words->txn, words->object, &words->cursor, &words->word)))
        return false;
    words->cut = !is_in_header(words) && words->allowance-- == 0;
    return !words->cut;
}

const char *raw_words_part(const struct raw_words *words)
{
    if (is_in_header(words))
        return words->word.offset < words->object ? "pre-header" : "header";
    return words->word.in_storage ? "storage" : "body";
}

int raw_word_write_name(FILE *out, const eh_word *word)
{
    return word->index < 0 ? fprintf(out, "%s", word->name)
                           : fprintf(out, "%s[%" PRId64 "]", word->name, word->index);
}

void raw_word_write_meaning(FILE *out, eh_txn *txn, const eh_word *word)
{
    const char *meaning = word->meaning;
    /* A link's meaning starts with its target's offset, which is about to be shown anyway. */
    char *rest;
    if (word->target && strtoull(meaning, &rest, 10) == word->target)
        meaning = rest + strspn(rest, ", ");
    utf8_write_plain(out, meaning, strlen(meaning));
    if (word->target) {
        fputs(*meaning ? " -> " : "-> ", out);
        summary_write_stored(out, txn, word->target, BRIEFLY);
    }
}
