/* set and rm. */
#include <ctype.h>

#include "tools/cli/basics/open_store.h"
#include "tools/cli/command_line/path.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/json/reader.h"

static int64_t index_of(eh_txn *txn, eh_ref sequence, const struct child *child)
{
    int64_t index;
    size_t length;
    need(eh_as_int(txn, child->label, &index));
    length_of(txn, sequence, &length);
    return index < 0 ? index + (int64_t)length : index;
}

static eh_status put(eh_txn *txn, const struct arguments *arguments, eh_ref value)
{
    int last = arguments->count - 2;
    if (last == 0)
        return eh_name_put(txn, arguments->words[0], value);
    eh_ref parent = path_follow(txn, arguments, last);
    struct child child = path_step(txn, arguments, last, parent, true);
    if (child.link == LINK_INDEX)
        return eh_put_at(txn, parent, index_of(txn, parent, &child), value);
    if (child.link == LINK_ATTRIBUTE)
        return eh_attr_put(txn, parent, arguments->words[last], value);
    if (child.link == LINK_MEMBER)
        die("a member of a set has no value to change");
    return eh_put(txn, parent, child.label, value);
}

static bool run_set(const struct arguments *arguments)
{
    const char *text = arguments->words[arguments->count - 1];
    struct input input;
    if (!input_from_text(&input, "the value", text, strlen(text)))
        return false;
    eh_txn *txn = store_open_to_write(arguments->store, 0);
    eh_ref value = json_read(txn, &input, JSON_DOCUMENT);
    input_close(&input);
    if (!value && isalnum((unsigned char)*text))
        note("a string needs its JSON quotes, as in '\"%.40s\"'", text);
    return value && succeeded(put(txn, arguments, value)) && store_commit() == COMMIT_DONE;
}

const struct command set_command = {
    .name = "set",
    .usage = "STORE NAME [STEP...] JSON",
    .least_words = 2,
    .most_words = INT_MAX,
    .run = run_set,
    .summary = "Change or add one value",
    .details = "The last STEP may be a new key or attribute. A string needs its JSON quotes.",
    .example = "app.heap countries 3166-1 0 capital '\"Oranjestad\"'"};

static eh_status take_out(eh_txn *txn, const struct arguments *arguments)
{
    int last = arguments->count - 1;
    eh_ref parent = path_follow(txn, arguments, last ? last : 1);
    if (last == 0)
        return eh_name_remove(txn, arguments->words[0]);
    struct child child = path_step(txn, arguments, last, parent, false);
    if (child.link == LINK_INDEX)
        return eh_splice(txn, parent, (size_t)index_of(txn, parent, &child), 1, NULL, 0);
    if (child.link == LINK_ATTRIBUTE)
        return eh_attr_remove(txn, parent, arguments->words[last]);
    return eh_remove(txn, parent, child.label);
}

static bool run_rm(const struct arguments *arguments)
{
    return succeeded(take_out(store_open_to_write(arguments->store, 0), arguments)) &&
           store_commit() == COMMIT_DONE;
}

const struct command rm_command = {
    .name = "rm",
    .usage = "STORE NAME [STEP...]",
    .least_words = 1,
    .most_words = INT_MAX,
    .run = run_rm,
    .summary = "Remove a name, key, item or attribute",
    .details = "What nothing else refers to is freed at once. Cycles wait for gc.",
    .example = "app.heap countries 3166-1 0 flag"};
