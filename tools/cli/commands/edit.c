/* set and rm. */
#include <ctype.h>
#include <errno.h>
#include <unistd.h>

#include "tools/cli/basics/open_store.h"
#include "tools/cli/command_line/path.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/json/reader.h"

/* An offset says which object, but not from which of its holders to take it. */
static void refuse_bare_offset(eh_txn *txn, const struct arguments *arguments)
{
    uint64_t offset;
    if (path_starts_at_offset(txn, arguments) && offset_parse(arguments->words[0], &offset) &&
        offset_find(txn, offset))
        die("%s is an object, not a place that holds one; add a step, or give the path that "
            "`everheap why` shows",
            arguments->words[0]);
}

static void put(eh_txn *txn, const struct arguments *arguments, eh_ref value)
{
    int last = arguments->count - 2;
    bool is_literal = arguments->options[OPTION_LITERAL];
    if (arguments->options[OPTION_APPEND]) {
        struct path path = path_follow_to_change(txn, arguments, last + 1);
        change_append(&path.place, value);
    } else if (last == 0) {
        refuse_bare_offset(txn, arguments);
        need(eh_name_put(txn, arguments->words[0], value));
    } else {
        struct path path = path_follow_to_change(txn, arguments, last);
        if (!change_put(&path.place, arguments->words[last], is_literal, value))
            path_refuse(&path);
    }
}

/* All of it is read before the writer lock is taken, since whatever feeds it may be slow, or may
 * itself write to the store. */
static void read_standard_input(struct array *text)
{
    enum { BLOCK = 1 << 16 };
    for (ssize_t size = 1; size > 0; text->size -= BLOCK - (size_t)size)
        if ((size = read(STDIN_FILENO, array_extend(text, BLOCK), BLOCK)) < 0)
            die("cannot read standard input: %s", strerror(errno));
}

static bool run_set(const struct arguments *arguments)
{
    const char *word = arguments->words[arguments->count - 1];
    bool is_piped = strcmp(word, "-") == 0;
    if (arguments->options[OPTION_LITERAL] &&
        (arguments->options[OPTION_APPEND] || arguments->count < 3))
        usage_error(arguments->command, "--literal is for a last STEP that is a key");
    struct array text = {0};
    if (is_piped)
        read_standard_input(&text);
    else
        array_append(&text, word, strlen(word));
    struct input input;
    eh_ref value = 0;
    if (input_from_text(&input, is_piped ? "standard input" : "the value", text.data, text.size)) {
        eh_txn *txn = store_open_to_write(arguments->store, 0);
        value = json_read(txn, &input, JSON_DOCUMENT);
        input_close(&input);
        array_free(&text);
        if (value)
            put(txn, arguments, value);
        else if (isalnum((unsigned char)*word))
            note("a string needs its JSON quotes, as in '\"%.40s\"'", word);
    }
    array_free(&text);
    return value && store_commit() == COMMIT_DONE;
}

const struct command set_command = {
    .name = "set",
    .usage = "STORE NAME [STEP...] JSON",
    .least_words = 2,
    .most_words = INT_MAX,
    .run = run_set,
    .summary = "Change, add or append one value",
    .details = "The last STEP may be a new attribute, or a new key of the kind that the dict has.\n"
               "A string needs its JSON quotes. JSON may be - for standard input.",
    .example = "app.heap countries 3166-1 0 capital '\"Oranjestad\"'",
    .options = {{OPTION_APPEND, NULL, "add the value to the list, deque or set there"},
                {OPTION_LITERAL, NULL, "the last STEP is a Python literal: 7, or '\"7\"'"},
                TIMEOUT_OPTION}};

static bool run_rm(const struct arguments *arguments)
{
    eh_txn *txn = store_open_to_write(arguments->store, 0);
    int last = arguments->count - 1;
    if (last == 0) {
        refuse_bare_offset(txn, arguments);
        path_follow(txn, arguments, 1);
        need(eh_name_remove(txn, arguments->words[0]));
    } else {
        struct path path = path_follow_to_change(txn, arguments, last);
        if (!change_remove(&path.place, arguments->words[last]))
            path_refuse(&path);
    }
    return store_commit() == COMMIT_DONE;
}

const struct command rm_command = {
    .name = "rm",
    .usage = "STORE NAME [STEP...]",
    .least_words = 1,
    .most_words = INT_MAX,
    .run = run_rm,
    .summary = "Remove a name, key, item or attribute",
    .details = "What nothing else refers to is freed at once. Cycles wait for gc.",
    .example = "app.heap countries 3166-1 0 flag",
    .options = {TIMEOUT_OPTION}};
