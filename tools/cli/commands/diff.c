#include <stdlib.h>
#include <sys/stat.h>

#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/progress.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/command_line/path.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/conventions/line.h"
#include "tools/cli/conventions/steps.h"
#include "tools/cli/export/builder.h"
#include "tools/cli/output/summary.h"
#include "tools/cli/walks/difference.h"

enum { EXIT_TROUBLE = 2, TEXT_SHOWN = 100 };

struct listing {
    struct difference difference;
    struct array titles;       /* of the roots, escaped, each with a NUL */
    struct array title_starts; /* size_t */
    struct array way;          /* struct pair, from a finding up to its root */
    uint64_t count;
    uint64_t limit;
};

/* ---- Printing a finding ---------------------------------------------------------------------- */

static void write_step(const struct listing *listing, const struct pair *parent,
                       const struct pair *pair)
{
    enum side side = pair->objects[RIGHT] ? RIGHT : LEFT;
    struct form form = form_of(listing->difference.sides[side].txn, parent->objects[side]);
    struct child child = {(enum link)pair->link, pair->label, pair->objects[side]};
    putchar(' ');
    if (!step_write_quoted(stdout, &form, &child))
        summary_write_link(stdout, form.txn, &child, BRIEFLY);
}

static void write_path(struct listing *listing, const struct pair *pair)
{
    listing->way.size = 0;
    for (; !pair->is_root; pair = pair_at(&listing->difference, pair->parent))
        ARRAY_PUSH(&listing->way, struct pair) = *pair;
    size_t count = ARRAY_COUNT(&listing->way, struct pair);
    fputs(&ARRAY_AT(&listing->titles, char, ARRAY_AT(&listing->title_starts, size_t, pair->parent)),
          stdout);
    for (size_t i = 0; i < count; i++) {
        i += summary_skip_steps(stdout, i, count);
        const struct pair *step = &ARRAY_AT(&listing->way, struct pair, count - 1 - i);
        write_step(listing, pair_at(&listing->difference, step->parent), step);
    }
}

static void describe_side(struct capture *text, eh_txn *txn, eh_ref object)
{
    struct form form = form_of(txn, object);
    FILE *out = capture_begin(text);
    if (form.kind == EH_KIND_TUPLE)
        line_write(out, &form, TEXT_SHOWN);
    else
        summary_write_sized(out, txn, object, TEXT_SHOWN);
    if (form.kind == EH_KIND_INSTANCE && opaque_size(txn, form.object)) {
        fputs(", data ", out);
        summary_write_opaque(out, txn, form.object, TEXT_SHOWN);
    }
    capture_end(text);
}

static void write_sides(const struct listing *listing, enum finding finding,
                        const struct pair *pair)
{
    struct capture texts[SIDES] = {{0}};
    for (enum side side = LEFT; side < SIDES; side++)
        if (pair->objects[side])
            describe_side(&texts[side], listing->difference.sides[side].txn, pair->objects[side]);
    const char *left = texts[LEFT].text, *right = texts[RIGHT].text;
    if (!left || !right)
        fputs(left ? left : right, stdout);
    else if (finding == FOUND_CHANGED && strcmp(left, right) == 0)
        printf("%s, with other contents", left);
    else
        printf("%s -> %s%s", left, right, finding == FOUND_SHARING ? " (shared differently)" : "");
    free(texts[LEFT].text);
    free(texts[RIGHT].text);
}

static bool write_finding(struct difference *difference, enum finding finding,
                          const struct pair *pair)
{
    struct listing *listing = difference->context;
    if (listing->count++ == listing->limit)
        return false;
    progress_clear();
    paint(stdout, finding != FOUND_ALONE ? YELLOW : pair->objects[LEFT] ? RED : GREEN);
    fputs(finding != FOUND_ALONE ? "~ " : pair->objects[LEFT] ? "- " : "+ ", stdout);
    write_path(listing, pair);
    paint(stdout, PLAIN);
    fputs(": ", stdout);
    if (finding == FOUND_ORDER)
        fputs("the keys are in another order", stdout);
    else
        write_sides(listing, finding, pair);
    putchar('\n');
    return !ferror(stdout);
}

/* ---- Where to start -------------------------------------------------------------------------- */

static void add_title(struct listing *listing, struct capture *title)
{
    capture_end(title);
    ARRAY_PUSH(&listing->title_starts, size_t) = listing->titles.size;
    array_append(&listing->titles, title->text, title->size + 1);
    free(title->text);
}

static int compare_names(const eh_name *left, const eh_name *right)
{
    int order =
        memcmp(left->text, right->text, left->size < right->size ? left->size : right->size);
    return order ? order : (left->size > right->size) - (left->size < right->size);
}

static void add_names(struct listing *listing)
{
    const struct comparand *sides = listing->difference.sides;
    eh_name names[SIDES] = {{0}};
    bool has[SIDES] = {true, true};
    for (int order = 0;;) {
        if (order <= 0)
            has[LEFT] = more(eh_next_name(sides[LEFT].txn, "", &names[LEFT]));
        if (order >= 0)
            has[RIGHT] = more(eh_next_name(sides[RIGHT].txn, "", &names[RIGHT]));
        if (!has[LEFT] && !has[RIGHT])
            return;
        order = !has[RIGHT] ? -1 : !has[LEFT] ? 1 : compare_names(&names[LEFT], &names[RIGHT]);
        struct capture title;
        utf8_write_word(capture_begin(&title), names[order > 0].text, names[order > 0].size);
        add_title(listing, &title);
        difference_add_root(&listing->difference, order <= 0 ? names[LEFT].value : 0,
                            order >= 0 ? names[RIGHT].value : 0);
    }
}

/* Python leaves a type behind for each class that it has ever stored, so one that only one store
 * has matters only if it holds something. */
static void add_types(struct listing *listing, enum side side)
{
    const struct comparand *sides = listing->difference.sides;
    eh_ref all = need_ref(eh_root_get(sides[side].txn, EH_ROOT_TYPES)), types[SIDES];
    for (uint64_t cursor = 0;
         all != EH_NONE && more(eh_next(sides[side].txn, all, &cursor, NULL, &types[side]));) {
        struct form form = form_of(sides[side].txn, types[side]);
        struct text name = text_from(describe_type(sides[side].txn, types[side]).name);
        types[!side] = if_there(eh_type_find(sides[!side].txn, name.at));
        if (is_reserved(name) ||
            (types[!side] ? side == RIGHT : !children_left(children_of(&form))))
            continue;
        struct capture title;
        fputs("(type ", capture_begin(&title));
        utf8_write_plain(title.out, name.at, name.size);
        fputc(')', title.out);
        add_title(listing, &title);
        difference_add_types(&listing->difference, types[LEFT], types[RIGHT]);
    }
}

static void add_path(struct listing *listing, const struct arguments *arguments)
{
    struct path paths[SIDES];
    eh_ref objects[SIDES];
    for (enum side side = LEFT; side < SIDES; side++) {
        if (path_starts_at_offset(listing->difference.sides[side].txn, arguments) &&
            path_starts_at_offset(listing->difference.sides[!side].txn, arguments))
            die("an offset is a place in one store; give the path that `everheap why` shows for "
                "it");
        bool is_there = path_begin(&paths[side], listing->difference.sides[side].txn, arguments) &&
                        path_advance(&paths[side], arguments->count);
        objects[side] = is_there ? paths[side].place.object : 0;
    }
    if (!objects[LEFT] && !objects[RIGHT])
        path_refuse(&paths[LEFT]);
    struct capture title;
    path_write(capture_begin(&title), arguments, arguments->count);
    add_title(listing, &title);
    difference_add_root(&listing->difference, objects[LEFT], objects[RIGHT]);
}

/* A store is a directory. A file or a pipe is taken for an export. */
static eh_txn *open_side(const char *path)
{
    struct stat status;
    struct input input;
    if (strcmp(path, "-") != 0 && (stat(path, &status) != 0 || S_ISDIR(status.st_mode)))
        return store_open_to_compare(path);
    if (!input_open(&input, path, NULL))
        exit(failure_status);
    eh_txn *txn = store_open_scratch();
    bool is_restored = export_restore(txn, &input);
    input_close(&input);
    if (!is_restored)
        exit(failure_status);
    return txn;
}

static bool run_diff(const struct arguments *arguments)
{
    failure_status = EXIT_TROUBLE;
    struct listing listing = {.limit = option_count(arguments, OPTION_LIMIT, UINT64_MAX)};
    listing.difference = (struct difference){.found = write_finding, .context = &listing};
    listing.difference.sides[LEFT] =
        (struct comparand){.txn = open_side(arguments->store), .is_left = true};
    listing.difference.sides[RIGHT].txn = open_side(arguments->words[0]);
    struct arguments path = *arguments;
    path.words++;
    if (--path.count) {
        add_path(&listing, &path);
    } else {
        add_names(&listing);
        add_types(&listing, LEFT);
        add_types(&listing, RIGHT);
    }
    difference_walk(&listing.difference);
    if (listing.limit && listing.count > listing.limit)
        note("there are more differences than --limit lets it print");
    difference_free(&listing.difference);
    array_free(&listing.titles);
    array_free(&listing.title_starts);
    array_free(&listing.way);
    return !listing.count;
}

const struct command diff_command = {
    .name = "diff",
    .usage = "STORE OTHER [NAME [STEP...]]",
    .least_words = 1,
    .most_words = INT_MAX,
    .run = run_diff,
    .summary = "Print the paths at which two stores differ",
    .details = "- is only in STORE, + only in OTHER, and ~ has changed. The exit status is 0 if\n"
               "they are the same, 1 if they differ, and 2 on any trouble.\n"
               "Either may be an export instead, in a file or as - on standard input.",
    .example = "app.heap app.heap countries",
    .options = {{OPTION_LIMIT, "N", "stop after N lines; 0 for just the exit status"}}};
