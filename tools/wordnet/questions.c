#include "questions.h"

#include "graph.h"
#include "must.h"

#include <ctype.h>
#include <inttypes.h>

static eh_ref graph_part(eh_txn *txn, const char *key)
{
    return must_have(eh_get_str(txn, eh_name_get(txn, GRAPH_NAME), key));
}

static const char *text_of(eh_txn *txn, eh_ref object)
{
    const char *text = eh_as_str(txn, object, NULL);
    if (!text)
        errx(1, "%s", eh_last_message());
    return text;
}

static const char *first_word(eh_txn *txn, eh_ref node)
{
    return text_of(txn, eh_at(txn, eh_attr_get(txn, node, "words"), 0));
}

static eh_ref commonest_meaning(eh_txn *txn, const char *word)
{
    size_t size = strlen(word);
    char *lower = must_allocate(size, 1);
    for (size_t i = 0; i < size; i++)
        lower[i] = (char)tolower((unsigned char)word[i]);
    eh_ref senses = eh_get_str_n(txn, graph_part(txn, "words"), lower, size);
    free(lower);
    if (!senses && eh_last_status() == EH_NOT_FOUND)
        errx(1, "WordNet does not have the word \"%s\"", word);
    return must_have(eh_at(txn, senses, 0));
}

/* The first hypernym, or 0 at the top. */
static eh_ref more_general(eh_txn *txn, eh_ref node)
{
    eh_ref relations = eh_attr_get(txn, node, "relations");
    for (int64_t i = 0, count = must_length(txn, relations); i < count; i++)
        if (strstr(text_of(txn, eh_at(txn, relations, i)), "hypernym"))
            return must_have(eh_at(txn, eh_attr_get(txn, node, "links"), i));
    return 0;
}

void answer_chain(eh_txn *txn, const char *word, FILE *out)
{
    /* WordNet's chains are shorter than this, but nothing in the graph rules out a loop. */
    eh_ref chain[32];
    size_t length = 0;
    for (eh_ref node = commonest_meaning(txn, word); node && length < 32;) {
        fprintf(out, "%s%s", length ? " > " : "", first_word(txn, node));
        chain[length++] = node;
        node = more_general(txn, node);
        for (size_t i = 0; i < length; i++)
            if (chain[i] == node)
                node = 0;
    }
    fputc('\n', out);
}

/* A breadth-first search. Equal references are the same object, so they serve as hash keys. */
typedef struct search {
    struct step {
        eh_ref node;
        uint32_t previous; /* the step that led here */
        uint32_t link;     /* by which of its links */
    } * steps;
    uint32_t count;
    uint32_t limit;
    uint32_t *table; /* of 2 * limit places, each empty or one more than a step's index */
} search;

static void reach(search *state, struct step step)
{
    size_t places = 2 * (size_t)state->limit;
    size_t place = (step.node * 0x9e3779b97f4a7c15 >> 32) * places >> 32;
    for (; state->table[place]; place = place + 1 < places ? place + 1 : 0)
        if (state->steps[state->table[place] - 1].node == step.node)
            return;
    if (state->count == state->limit)
        errx(1, "the links lead to more synsets than the graph lists");
    state->steps[state->count++] = step;
    state->table[place] = state->count;
}

static void print_path(eh_txn *txn, const search *state, uint32_t last, FILE *out)
{
    uint32_t *backwards = must_allocate(state->count, sizeof *backwards);
    size_t length = 0;
    for (uint32_t at = last; at != 0; at = state->steps[at].previous)
        backwards[length++] = at;
    fputs(first_word(txn, state->steps[0].node), out);
    while (length > 0) {
        struct step step = state->steps[backwards[--length]];
        eh_ref relations = eh_attr_get(txn, state->steps[step.previous].node, "relations");
        fprintf(out, " -%s-> %s", text_of(txn, eh_at(txn, relations, step.link)),
                first_word(txn, step.node));
    }
    fputc('\n', out);
    free(backwards);
}

void answer_path(eh_txn *txn, const char *from, const char *to, FILE *out)
{
    eh_ref start = commonest_meaning(txn, from), goal = commonest_meaning(txn, to);
    search state = {.limit = (uint32_t)must_length(txn, graph_part(txn, "synsets")) + 1};
    state.steps = must_allocate(state.limit, sizeof *state.steps);
    state.table = must_allocate(2 * (size_t)state.limit, sizeof *state.table);

    reach(&state, (struct step){.node = start});
    uint32_t at = 0;
    for (; at < state.count && state.steps[at].node != goal; at++) {
        eh_ref links = eh_attr_get(txn, state.steps[at].node, "links");
        for (int64_t i = 0, count = must_length(txn, links); i < count; i++)
            reach(&state, (struct step){must_have(eh_at(txn, links, i)), at, (uint32_t)i});
    }
    if (at < state.count)
        print_path(txn, &state, at, out);
    else
        fprintf(out, "no path leads from %s to %s\n", from, to);
    free(state.steps);
    free(state.table);
}

void answer_census(eh_txn *txn, FILE *out)
{
    eh_ref synsets = graph_part(txn, "synsets");
    int64_t count = must_length(txn, synsets), links = 0, visits = 0;
    for (int64_t i = 0; i < count; i++) {
        eh_ref node = eh_at(txn, synsets, i);
        links += must_length(txn, eh_attr_get(txn, node, "links"));
        visits += must_int(txn, eh_attr_get(txn, node, "visits"));
    }
    int64_t total = must_int(txn, graph_part(txn, "visits"));
    if (visits != total)
        errx(1, "the synsets have %" PRId64 " visits, but the total is %" PRId64, visits, total);
    fprintf(out, "%" PRId64 " synsets, %" PRId64 " links, %" PRId64 " visits\n", count, links,
            visits);
}
