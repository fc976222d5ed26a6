#include "medium.h"

#include "store/base/array.h"
#include "store/base/geometry.h"

#include "fixture.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SECTOR = 512, NAME_SIZE = 16, ENTRIES_MAX = 8 };
#define FILE_MAX (256 * MIB)

struct version {
    uint64_t offset;
    uint8_t bytes[SECTOR];
};

struct entry {
    char name[NAME_SIZE];
    struct node *node;
};

struct listing {
    struct entry entries[ENTRIES_MAX]; /* those in use have a node */
};

/* A file or a directory. It is held open, so that no other gets its inode number. */
struct node {
    ino_t inode;
    int fd;
    bool is_directory;
    struct listing listing;

    const uint8_t *live;
    uint8_t *seen, *durable; /* zero past the end of the file */
    bool *abandoned;         /* by page: a failed flush left it clean */
    ARRAY(struct version) versions;
    ARRAY(uint64_t) lengths; /* from the durable one to the one last seen */
};

/* Without `from` it makes an entry, and without `to` it removes one. */
struct move {
    struct node *node, *from, *to;
    char from_name[NAME_SIZE], to_name[NAME_SIZE];
    bool from_unflushed, to_unflushed;
};

struct medium {
    ARRAY(struct node *) nodes; /* the root first */
    ARRAY(struct move) moves;
};

static void *map(uint64_t size, int protection, int flags, int fd)
{
    void *base = mmap(NULL, size, protection, flags | MAP_NORESERVE, fd, 0);
    REQUIRE(base != MAP_FAILED);
    return base;
}

static void *zeros(uint64_t size)
{
    return map(size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
}

static struct node *node_of(const struct medium *medium, ino_t inode)
{
    for (size_t i = 0; i < medium->nodes.count; i++)
        if (medium->nodes.items[i]->inode == inode)
            return medium->nodes.items[i];
    return NULL;
}

static struct node *node_at(struct medium *medium, int directory, const char *name)
{
    struct stat status;
    REQUIRE(fstatat(directory, name, &status, 0) == 0);
    struct node *node = node_of(medium, status.st_ino);
    if (node)
        return node;

    node = calloc(1, sizeof *node);
    /* NOLINTNEXTLINE(bugprone-sizeof-expression) */
    REQUIRE(node && array_push(&medium->nodes, node) && array_push(&node->lengths, 0));
    node->inode = status.st_ino;
    node->fd = openat(directory, name, O_RDONLY);
    node->is_directory = S_ISDIR(status.st_mode);
    if (!node->is_directory) {
        node->live = map(FILE_MAX, PROT_READ, MAP_SHARED, node->fd);
        node->seen = zeros(2 * FILE_MAX + FILE_MAX / PAGE);
        node->durable = node->seen + FILE_MAX;
        node->abandoned = (bool *)(node->durable + FILE_MAX);
    }
    return node;
}

static struct entry *entry_named(struct listing *listing, const char *name)
{
    for (struct entry *entry = listing->entries; entry < listing->entries + ENTRIES_MAX; entry++)
        if (entry->node && strcmp(entry->name, name) == 0)
            return entry;
    return NULL;
}

static void set_entry(struct listing *listing, const char *name, struct node *node)
{
    struct entry *entry = entry_named(listing, name);
    if (!entry)
        for (entry = listing->entries; entry->node;)
            REQUIRE(++entry < listing->entries + ENTRIES_MAX);
    REQUIRE(snprintf(entry->name, NAME_SIZE, "%s", name) < NAME_SIZE);
    entry->node = node;
}

static bool lists(struct listing *listing, const struct entry *entry)
{
    const struct entry *found = entry_named(listing, entry->name);
    return found && found->node == entry->node;
}

/* A node that leaves one place and comes to another, in the same look, was renamed. */
static struct move *move_of(struct medium *medium, size_t first, struct node *node)
{
    for (size_t i = first; i < medium->moves.count; i++)
        if (medium->moves.items[i].node == node)
            return &medium->moves.items[i];
    REQUIRE(array_push(&medium->moves, (struct move){.node = node}));
    return array_last(&medium->moves);
}

static void look_at_directory(struct medium *medium, struct node *directory, size_t first_move)
{
    struct listing now = {0};
    DIR *stream = fdopendir(openat(directory->fd, ".", O_RDONLY));
    for (const struct dirent *entry; stream && (entry = readdir(stream));)
        if (entry->d_name[0] != '.')
            set_entry(&now, entry->d_name, node_at(medium, directory->fd, entry->d_name));
    if (stream)
        closedir(stream);

    for (size_t i = 0; i < ENTRIES_MAX; i++) {
        const struct entry *old = &directory->listing.entries[i], *new = &now.entries[i];
        if (old->node && !entry_named(&now, old->name)) {
            struct move *move = move_of(medium, first_move, old->node);
            move->from = directory;
            move->from_unflushed = true;
            memcpy(move->from_name, old->name, NAME_SIZE);
        }
        if (new->node && !lists(&directory->listing, new)) {
            struct move *move = move_of(medium, first_move, new->node);
            move->to = directory;
            move->to_unflushed = true;
            memcpy(move->to_name, new->name, NAME_SIZE);
        }
    }
    directory->listing = now;
}

static void look_at_file(struct node *file)
{
    static const uint8_t nothing[PAGE];
    struct stat status;
    REQUIRE(fstat(file->fd, &status) == 0 && (uint64_t)status.st_size <= FILE_MAX);
    uint64_t length = (uint64_t)status.st_size, before = *array_last(&file->lengths);
    if (length != before)
        REQUIRE(array_push(&file->lengths, length));

    for (uint64_t page = 0; page < larger(length, before); page += PAGE) {
        const uint8_t *now = page < length ? file->live + page : nothing;
        if (memcmp(now, file->seen + page, PAGE) == 0)
            continue;
        for (uint64_t at = 0; at < PAGE; at += SECTOR) {
            if (memcmp(now + at, file->seen + page + at, SECTOR) == 0)
                continue;
            REQUIRE(array_push(&file->versions, (struct version){.offset = page + at}));
            memcpy(array_last(&file->versions)->bytes, now + at, SECTOR);
        }
        memcpy(file->seen + page, now, PAGE);
        file->abandoned[page / PAGE] = false;
    }
}

void medium_look(struct medium *medium)
{
    size_t first_move = medium->moves.count;
    for (size_t i = 0; i < medium->nodes.count; i++) {
        struct node *node = medium->nodes.items[i];
        if (node->is_directory)
            look_at_directory(medium, node, first_move);
        else
            look_at_file(node);
    }
}

/* Persistent memory flushes less than a sector, and then the rest of it stays in doubt. */
static void flush_file(struct node *file, uint64_t offset, uint64_t end)
{
    size_t kept = 0;
    for (size_t i = 0; i < file->versions.count; i++) {
        struct version *version = &file->versions.items[i];
        uint64_t low = larger(offset, version->offset);
        uint64_t high = smaller(end, version->offset + SECTOR);
        if (low < high && !file->abandoned[low / PAGE]) {
            memcpy(file->durable + low, file->seen + low, high - low);
            memcpy(version->bytes + low % SECTOR, file->seen + low, high - low);
            if (memcmp(version->bytes, file->durable + version->offset, SECTOR) == 0)
                continue;
        }
        if (kept++ != i)
            file->versions.items[kept - 1] = *version;
    }
    file->versions.count = kept;
    file->lengths.items[0] = *array_last(&file->lengths);
    file->lengths.count = 1;
}

void medium_flush(struct medium *medium, ino_t inode, uint64_t offset, uint64_t size)
{
    struct node *node = node_of(medium, inode);
    REQUIRE(node);
    if (!node->is_directory)
        flush_file(node, offset, offset + size);
    for (size_t i = 0; node->is_directory && i < medium->moves.count; i++) {
        struct move *move = &medium->moves.items[i];
        move->from_unflushed &= move->from != node;
        move->to_unflushed &= move->to != node;
    }
}

static void abandon(struct node *node, uint64_t offset, uint64_t size, bool abandoned)
{
    if (!node || node->is_directory)
        return;
    uint64_t end = smaller(offset + size, *array_last(&node->lengths));
    for (uint64_t at = round_down(offset, PAGE); at < end; at += PAGE)
        node->abandoned[at / PAGE] = abandoned;
}

void medium_fail_flush(struct medium *medium, ino_t inode, uint64_t offset, uint64_t size)
{
    abandon(node_of(medium, inode), offset, size, true);
}

void medium_dirty(struct medium *medium, ino_t inode, uint64_t offset, uint64_t size)
{
    abandon(node_of(medium, inode), offset, size, false);
}

struct medium *medium_open(const char *root)
{
    struct medium *medium = calloc(1, sizeof *medium);
    REQUIRE(medium);
    node_at(medium, AT_FDCWD, root);
    medium_look(medium);
    for (size_t i = 0; i < medium->nodes.count; i++)
        medium_flush(medium, medium->nodes.items[i]->inode, 0, FILE_MAX);
    return medium;
}

void medium_close(struct medium *medium)
{
    for (size_t i = 0; i < medium->nodes.count; i++) {
        struct node *node = medium->nodes.items[i];
        if (!node->is_directory) {
            munmap((void *)node->live, FILE_MAX);
            munmap(node->seen, 2 * FILE_MAX + FILE_MAX / PAGE);
        }
        close(node->fd);
        array_free(&node->versions);
        array_free(&node->lengths);
        free(node);
    }
    array_free(&medium->nodes);
    array_free(&medium->moves);
    free(medium);
}

/* An even chance for each would nearly never give the subsets that matter most: all, none, a
 * prefix, or all but a few. Each file of an image draws its own kind of subset. */
enum luck { NONE, ALL, HALF, FEW, NEARLY_ALL, PREFIX, SUFFIX, TORN, LUCKS };

static bool reaches(enum luck luck, size_t index, size_t count, size_t pivot, uint64_t *seed)
{
    switch (luck) {
    case NONE:
        return false;
    case ALL:
        return true;
    case FEW:
        return index == pivot || random_below(seed, count) == 0;
    case NEARLY_ALL:
        return index != pivot && random_below(seed, 2 * count) != 0;
    case PREFIX:
        return index < pivot;
    case SUFFIX:
        return index >= pivot;
    default:
        return random_below(seed, 2);
    }
}

static void write_file(const struct node *file, int fd, bool may_tear, uint64_t *seed)
{
    static uint8_t *image;
    image = image ? image : zeros(FILE_MAX);
    enum luck luck = (enum luck)random_below(seed, LUCKS);
    size_t last = file->lengths.count - 1, count = file->versions.count;
    uint64_t length = file->lengths.items[luck == ALL ? last : random_below(seed, last + 1)];
    memcpy(image, file->durable, length);

    size_t pivot = count ? random_below(seed, count) : 0;
    for (size_t i = 0; i < count; i++) {
        const struct version *version = &file->versions.items[i];
        size_t piece = luck == TORN && may_tear ? WORD : SECTOR;
        for (size_t at = 0; at < SECTOR && version->offset < length; at += piece)
            if (reaches(luck, i, count, pivot, seed))
                memcpy(image + version->offset + at, version->bytes + at, piece);
    }
    REQUIRE(write(fd, image, length) == (ssize_t)length);
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static void write_directory(const struct medium *medium, const struct node *directory, int parent,
                            const char *name, const bool *happened, uint64_t *seed)
{
    struct listing listing = {0};
    for (size_t i = 0; i < medium->moves.count; i++) {
        const struct move *move = &medium->moves.items[i];
        if (happened[i] && move->from == directory)
            set_entry(&listing, move->from_name, NULL);
        if (happened[i] && move->to == directory)
            set_entry(&listing, move->to_name, move->node);
    }

    REQUIRE(mkdirat(parent, name, 0777) == 0);
    int fd = openat(parent, name, O_RDONLY);
    for (struct entry *entry = listing.entries; entry < listing.entries + ENTRIES_MAX; entry++) {
        if (entry->node && entry->node->is_directory) {
            write_directory(medium, entry->node, fd, entry->name, happened, seed);
        } else if (entry->node) {
            int file = openat(fd, entry->name, O_WRONLY | O_CREAT, 0666);
            write_file(entry->node, file, strcmp(entry->name, "index") != 0, seed);
            close(file);
        }
    }
    close(fd);
}

void medium_write_image(const struct medium *medium, const char *path, uint64_t *seed)
{
    bool *happened = malloc(medium->moves.count + 1);
    REQUIRE(happened);
    uint64_t chance = random_below(seed, 5);
    for (size_t i = 0; i < medium->moves.count; i++) {
        const struct move *move = &medium->moves.items[i];
        happened[i] =
            !(move->from_unflushed || move->to_unflushed) || random_below(seed, 4) < chance;
    }
    write_directory(medium, medium->nodes.items[0], AT_FDCWD, path, happened, seed);
    free(happened);
}
