#include "tools/cli/commands/stat.h"

#include <errno.h>
#include <inttypes.h>

#include "tools/cli/basics/number.h"
#include "tools/cli/basics/open_store.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/commands/commands.h"
#include "tools/cli/output/summary.h"

static size_t command_size(const eh_peer *peer)
{
    return strnlen(peer->command, sizeof peer->command);
}

static int activity(const eh_peer *peer)
{
    return peer->writing ? 2 : peer->reading;
}

static const char *state_of(const eh_peer *peer)
{
    static const char *const states[] = {"idle", "reading", "writing"};
    return states[activity(peer)];
}

/* Lists the other processes, each with its most telling transaction, and finds the oldest reader;
 * `oldest->reading` is false if there is none. */
static struct array gather_processes(eh_txn *txn, eh_peer *oldest)
{
    struct array processes = {0};
    eh_peer peer;
    *oldest = (eh_peer){0};
    for (uint64_t cursor = 0; more(eh_next_peer(txn, &cursor, &peer));) {
        if (activity(&peer) == 1 &&
            (!oldest->reading || peer.commit_number < oldest->commit_number))
            *oldest = peer;
        eh_peer *known = NULL;
        for (size_t i = 0; i < ARRAY_COUNT(&processes, eh_peer) && !known; i++) {
            eh_peer *other = &ARRAY_AT(&processes, eh_peer, i);
            if (other->pid == peer.pid &&
                !strncmp(other->command, peer.command, sizeof peer.command))
                known = other;
        }
        if (!known)
            ARRAY_PUSH(&processes, eh_peer) = peer;
        else if (activity(&peer) > activity(known) ||
                 (activity(&peer) == activity(known) && peer.commit_number < known->commit_number))
            *known = peer;
    }
    return processes;
}

static void write_peer_as_json(struct json *json, const char *name, const eh_peer *peer)
{
    json_open(json, name, '{');
    json_count(json, "pid", (uint64_t)peer->pid);
    json_text(json, "command", peer->command, command_size(peer));
    json_string(json, "state", state_of(peer));
    if (activity(peer))
        json_count(json, "commit_number", peer->commit_number);
    else
        json_null(json, "commit_number");
    json_close(json, '}');
}

static const char *checkpoint_trouble(const eh_stats *stats)
{
    if (stats->checkpoint_error == EUCLEAN)
        return "the store is damaged";
    return strerror(stats->checkpoint_error);
}

void stat_write_fields(struct json *json, eh_txn *txn)
{
    eh_stats stats;
    need(eh_stat(txn, &stats));
#define FIELD(name) json_count(json, #name, stats.name)
    FIELD(format_version);
    FIELD(commit_number);
    FIELD(names);
    FIELD(types);
    FIELD(objects);
    FIELD(live_bytes);
    FIELD(free_bytes);
    FIELD(fragmented_bytes);
    FIELD(heap_bytes);
    FIELD(log_bytes);
    FIELD(index_bytes);
    FIELD(disk_bytes);
    FIELD(unapplied_bytes);
    FIELD(waiting);
    FIELD(kept);
#undef FIELD
    json_bool(json, "persistent_memory", stats.persistent_memory);
    if (stats.checkpoint_error)
        json_string(json, "checkpoint_error", checkpoint_trouble(&stats));
    else
        json_null(json, "checkpoint_error");
    json_open(json, "generations", '[');
    for (int i = 0; i < EH_GENERATIONS; i++) {
        json_open(json, NULL, '{');
        json_count(json, "objects", stats.generations[i].objects);
        json_count(json, "count", stats.generations[i].count);
        json_count(json, "threshold", stats.generations[i].threshold);
        json_close(json, '}');
    }
    json_close(json, ']');

    eh_peer oldest;
    struct array processes = gather_processes(txn, &oldest);
    json_open(json, "processes", '[');
    for (size_t i = 0; i < ARRAY_COUNT(&processes, eh_peer); i++)
        write_peer_as_json(json, NULL, &ARRAY_AT(&processes, eh_peer, i));
    json_close(json, ']');
    if (oldest.reading)
        write_peer_as_json(json, "oldest_reader", &oldest);
    else
        json_null(json, "oldest_reader");
    array_free(&processes);
}

static void write_row(const char *label, struct number_text value)
{
    printf("  %-26s%14s\n", label, value.text);
}

static void write_peer(const char *lead, const eh_peer *peer)
{
    printf("  %spid %" PRId64 " (", lead, peer->pid);
    utf8_write_plain(stdout, peer->command, command_size(peer));
    printf("), %s", state_of(peer));
    if (activity(peer))
        printf(" at commit %s", grouped(peer->commit_number).text);
}

static void write_processes(eh_txn *txn, uint64_t latest)
{
    eh_peer oldest;
    struct array processes = gather_processes(txn, &oldest);
    paint_heading("Attached processes");
    for (size_t i = 0; i < ARRAY_COUNT(&processes, eh_peer); i++) {
        write_peer("", &ARRAY_AT(&processes, eh_peer, i));
        putchar('\n');
    }
    if (!processes.size)
        puts("  none");
    if (oldest.reading) {
        write_peer("oldest reader: ", &oldest);
        printf(", %s behind\n",
               grouped(latest > oldest.commit_number ? latest - oldest.commit_number : 0).text);
    }
    array_free(&processes);
}

static void stat_as_text(eh_txn *txn)
{
    eh_stats stats;
    need(eh_stat(txn, &stats));
    paint_heading("Contents");
    write_row("format version", grouped(stats.format_version));
    write_row("commits", grouped(stats.commit_number));
    write_row("names", grouped(stats.names));
    write_row("types", grouped(stats.types));
    write_row("objects", grouped(stats.objects));
    write_row("  waiting for a finalizer", grouped(stats.waiting));
    write_row("  kept for a process", grouped(stats.kept));
    paint_heading(stats.persistent_memory ? "Space, in persistent memory" : "Space");
    write_row("heap", byte_size(stats.heap_bytes));
    write_row("  in objects", byte_size(stats.live_bytes));
    write_row("  free", byte_size(stats.free_bytes));
    write_row("    between small objects", byte_size(stats.fragmented_bytes));
    write_row("log", byte_size(stats.log_bytes));
    write_row("  since the checkpoint", byte_size(stats.unapplied_bytes));
    if (stats.checkpoint_error)
        printf("    checkpoints are failing: %s\n", checkpoint_trouble(&stats));
    write_row("name index", byte_size(stats.index_bytes));
    write_row("on disk", byte_size(stats.disk_bytes));
    paint_heading("Generations                        objects       count   threshold");
    for (int i = 0; i < EH_GENERATIONS; i++)
        printf("  %-26d%14s%12s%12s\n", i, grouped(stats.generations[i].objects).text,
               grouped(stats.generations[i].count).text,
               grouped(stats.generations[i].threshold).text);
    write_processes(txn, stats.commit_number);
}

static bool run_stat(const struct arguments *arguments)
{
    eh_txn *txn = store_open_to_read(arguments->store);
    if (arguments->options[OPTION_JSON]) {
        struct json json = {.out = stdout};
        json_open(&json, NULL, '{');
        stat_write_fields(&json, txn);
        json_end_line(&json, '}');
    } else {
        stat_as_text(txn);
    }
    return true;
}

const struct command stat_command = {
    .name = "stat",
    .usage = "STORE",
    .run = run_stat,
    .summary = "Show sizes, generations, the log and attached processes",
    .details = "The oldest reader is the one that keeps the log from being applied.",
    .example = "app.heap",
    .options = {JSON_OPTION}};
