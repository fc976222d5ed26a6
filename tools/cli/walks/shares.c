#include "tools/cli/walks/shares.h"

#include <stdlib.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/progress.h"

enum { LARGE_LEAF = 4096 };

struct frame {
    eh_ref object;
    uint64_t cursor;
};

void shares_exclude(struct shares *shares, eh_ref object)
{
    if (!describe(shares->txn, object).immediate)
        object_set_add(&shares->counted, object);
}

static bool claim(struct shares *shares, eh_ref object, bool is_root, struct tally *tally)
{
    eh_object_info info = describe(shares->txn, object);
    if (!takes_space(&info) || (info.kind == EH_KIND_TYPE && !is_root) ||
        !object_set_add(&shares->counted, object))
        return false;
    tally->objects++;
    tally->bytes += info.bytes;
    return true;
}

/* What is not a child, and is not yet counted: keys, the dict in a Counter, an array's bytes. */
static void claim_parts(struct shares *shares, eh_ref whole, struct tally *tally)
{
    for (eh_ref part = whole; part || shares->stack.size;) {
        if (part && !is_atom(kind_of(shares->txn, part)))
            ARRAY_PUSH(&shares->stack, struct frame) = (struct frame){part, 0};
        if (!shares->stack.size)
            return;
        struct frame *frame = &ARRAY_TOP(&shares->stack, struct frame);
        bool has_more = more(eh_next_referent(shares->txn, frame->object, &frame->cursor, &part));
        if (!has_more)
            ARRAY_DROP(&shares->stack, struct frame);
        if (!has_more || !claim(shares, part, false, tally))
            part = 0;
    }
}

static struct share share_for(struct shares *shares, const struct child *child, bool is_root)
{
    struct share share = {.label = child->label, .object = child->object, .link = child->link};
    share.is_holder =
        child->link != LINK_WEAK && claim(shares, child->object, is_root, &share.tally);
    return share;
}

void shares_add_root(struct shares *shares, eh_ref object)
{
    struct share root = share_for(shares, &(struct child){.object = object}, true);
    ARRAY_PUSH(&shares->all, struct share) = root;
}

/* Returns what is the parent's own. */
static struct tally add_children(struct shares *shares, eh_ref object, bool all, size_t detail)
{
    struct form parent = form_of(shares->txn, object);
    struct children children = children_of(&parent);
    struct tally own = {0};
    for (struct child child; children_next_entry(&children, &child);) {
        struct share share = share_for(shares, &child, false);
        if (!share.is_holder && !all)
            continue;
        struct form form = form_of(shares->txn, child.object);
        if (share.is_holder && form_is_leaf(&form)) {
            claim_parts(shares, child.object, &share.tally);
            share.is_holder = false;
        }
        if (all || share.is_holder || share.tally.bytes >= LARGE_LEAF ||
            ARRAY_COUNT(&shares->all, struct share) < detail)
            ARRAY_PUSH(&shares->all, struct share) = share;
        else
            tally_add(&own, share.tally);
    }
    if (parent.kind != EH_KIND_LIST)
        claim_parts(shares, object, &own);
    return own;
}

size_t share_end(const struct shares *shares, size_t index)
{
    size_t count = ARRAY_COUNT(&shares->all, struct share);
    return index + 1 < count ? share_at(shares, index + 1)->first : count;
}

void shares_measure(struct shares *shares, size_t detail)
{
    struct array *all = &shares->all;
    bool is_lone = ARRAY_COUNT(all, struct share) == 1;
    for (size_t i = 0; i < ARRAY_COUNT(all, struct share); i++) {
        ARRAY_AT(all, struct share, i).first = ARRAY_COUNT(all, struct share);
        if (share_at(shares, i)->is_holder) {
            struct tally own =
                add_children(shares, share_at(shares, i)->object, is_lone && !i, detail);
            tally_add(&ARRAY_AT(all, struct share, i).tally, own);
        }
        progress_step("objects measured", i + 1, 0);
    }
    for (size_t i = ARRAY_COUNT(all, struct share); i-- > 0;)
        for (size_t child = share_at(shares, i)->first; child < share_end(shares, i); child++)
            tally_add(&ARRAY_AT(all, struct share, i).tally, share_at(shares, child)->tally);
    progress_clear();
}

static int compare_shares(const void *first, const void *second, void *shares)
{
    size_t left = *(const size_t *)first, right = *(const size_t *)second;
    return most_bytes_first(share_at(shares, left)->tally.bytes,
                            share_at(shares, right)->tally.bytes, left, right);
}

static void keep_largest(const struct shares *shares, struct array *largest, uint64_t most)
{
    size_t count = ARRAY_COUNT(largest, size_t);
    if (count)
        qsort_r(largest->data, count, sizeof(size_t), compare_shares, (void *)shares);
    largest->size = (count < most ? count : most) * sizeof(size_t);
}

void shares_rank(const struct shares *shares, size_t first, size_t end, uint64_t most,
                 struct array *largest)
{
    largest->size = 0;
    for (size_t index = first; index < end; index++) {
        ARRAY_PUSH(largest, size_t) = index;
        if (ARRAY_COUNT(largest, size_t) / 4 > most)
            keep_largest(shares, largest, most);
    }
    keep_largest(shares, largest, most);
}

void shares_free(struct shares *shares)
{
    array_free(&shares->all);
    array_free(&shares->stack);
    object_set_free(&shares->counted);
}
