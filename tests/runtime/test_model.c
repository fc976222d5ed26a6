/*
 * Random operations, savepoints, aborts, checkpoints, compactions and reopenings, held to a plain
 * model. EVERHEAP_SEEDS sets how many seeds are tried.
 */
#include "fixture.h"

enum { NODES = 24, ITEMS = 96, NAMES = 12, DEPTH = 4, STEPS = 2500, SCALARS = 4000 };

enum form { LIST, DICT, SET, INSTANCE, FORMS };

/* A value is a scalar's number if it is not negative, and else the node -1 - value. */
struct node {
    enum form form;
    int count;
    int keys[ITEMS], values[ITEMS];
};

struct model {
    struct node nodes[NODES];
    int names[NAMES];
    bool bound[NAMES];
};

static struct model now, committed, savepoints[DEPTH], seen_by_reader;
static int depth;
static eh_txn *reader;
static uint64_t seed;

static int pick(int limit)
{
    return (int)random_below(&seed, (uint64_t)limit);
}

static const char *key_text(int key)
{
    static char text[16];
    snprintf(text, sizeof text, "key%d", key);
    return text;
}

/* Distinct numbers give unequal values, of every kind and many sizes. */
static eh_ref scalar(int number)
{
    unsigned char magnitude[20] = {(unsigned char)number, (unsigned char)(number >> 8), [19] = 1};
    switch (number % 8) {
    case 0:
        return num(number - 8);
    case 1:
        return MADE(eh_float(txn, number + 0.5));
    case 2:
        return MADE(eh_bigint(txn, number & 8, magnitude, sizeof magnitude));
    case 3:
        return MADE(EH_TUPLE(txn, num(number), str(key_text(number))));
    case 4:
        return MADE(
            filled_bytes(number % 64 == 4 ? (size_t)number * 40 : (size_t)number / 4, number));
    case 5:
        return MADE(eh_frozenset(txn, EH_REFS(num(number), EH_NONE), 2));
    default:
        return str(key_text(number));
    }
}

static eh_ref node_ref(int index)
{
    return MADE(eh_at(txn, named("nodes"), index));
}

static eh_ref value_ref(int value)
{
    return value < 0 ? node_ref(-1 - value) : scalar(value);
}

static int random_value(void)
{
    return pick(5) ? pick(SCALARS) : -1 - pick(NODES);
}

static void require_value(eh_ref got, int value)
{
    REQUIRE(value < 0 ? got == value_ref(value) : equal(got, value_ref(value)));
}

static eh_ref key_ref(const struct node *node, int key)
{
    return node->form == INSTANCE ? str(key_text(key)) : scalar(key);
}

static void verify_node(const struct node *node, eh_ref object)
{
    uint64_t cursor = 0, backwards = 0;
    eh_ref key, value;
    for (int i = 0; i < node->count; i++) {
        OK((node->form == INSTANCE ? eh_next_attr : eh_next)(txn, object, &cursor, &key, &value));
        require_value(value, node->values[i]);
        if (node->form == LIST)
            REQUIRE(eh_at(txn, object, i) == value);
        else
            REQUIRE(equal(key, key_ref(node, node->keys[i])));
        if (node->form == INSTANCE) {
            REQUIRE(eh_attr_get(txn, object, key_text(node->keys[i])) == value);
            continue;
        }
        if (node->form != LIST)
            REQUIRE(eh_get(txn, object, scalar(node->keys[i])) == value);
        OK(eh_previous(txn, object, &backwards, NULL, &value));
        require_value(value, node->values[node->count - 1 - i]);
    }
    FAILS((node->form == INSTANCE ? eh_next_attr : eh_next)(txn, object, &cursor, NULL, NULL),
          EH_END, NULL);
    REQUIRE(node->form == INSTANCE || length_of(object) == (size_t)node->count);
}

static const char *name_text(int name)
{
    static char text[16];
    snprintf(text, sizeof text, "name/%02d", name);
    return text;
}

static void verify(const struct model *model)
{
    OK(eh_savepoint(txn));
    for (int i = 0; i < NODES; i++)
        verify_node(&model->nodes[i], node_ref(i));
    eh_name listed = {0};
    for (int i = 0; i < NAMES; i++) {
        if (!model->bound[i]) {
            GIVES_NONE(eh_name_get(txn, name_text(i)), EH_NOT_FOUND, name_text(i));
            continue;
        }
        OK(eh_next_name(txn, "name/", &listed));
        REQUIRE(strcmp(listed.text, name_text(i)) == 0 && listed.value == named(listed.text));
        require_value(listed.value, model->names[i]);
    }
    FAILS(eh_next_name(txn, "name/", &listed), EH_END, NULL);
    OK(eh_rollback(txn));
}

static void splice_model(struct node *node, int start, int remove, int count)
{
    size_t tail = (size_t)(node->count - start - remove) * sizeof(int);
    memmove(&node->keys[start + count], &node->keys[start + remove], tail);
    memmove(&node->values[start + count], &node->values[start + remove], tail);
    node->count += count - remove;
}

static void change_list(struct node *node, eh_ref list)
{
    int start = pick(3) ? (pick(2) ? 0 : node->count) : pick(node->count + 1);
    int remove = pick(2) ? 0 : pick(node->count - start + 1) % (pick(8) ? 3 : ITEMS);
    int count = pick(ITEMS - node->count + remove + 1) % (pick(8) ? 3 : ITEMS);
    bool appends = start == node->count && count == 1;
    splice_model(node, start, remove, count);
    eh_ref items[ITEMS];
    for (int i = 0; i < count; i++)
        items[i] = value_ref(node->values[start + i] = random_value());
    if (appends)
        OK(eh_append(txn, list, items[0]));
    else if (remove == 1 && count == 1)
        OK(eh_put_at(txn, list, start, items[0]));
    else
        OK(eh_splice(txn, list, (size_t)start, (size_t)remove, items, (size_t)count));
}

/* Half the keys are strs, which records are made of. */
static int random_key(void)
{
    return pick(2) ? 8 * pick(6) + 7 : pick(ITEMS - 1);
}

static int place_of(const struct node *node, int key)
{
    int at = 0;
    while (at < node->count && node->keys[at] != key)
        at++;
    return at;
}

static void remove_key(struct node *node, eh_ref object, int key)
{
    int at = place_of(node, key);
    FAILS(node->form == INSTANCE ? eh_attr_remove(txn, object, key_text(key))
                                 : eh_remove(txn, object, scalar(key)),
          at < node->count ? EH_OK : EH_NOT_FOUND, NULL);
    if (at < node->count)
        splice_model(node, at, 1, 0);
}

static void put_key(struct node *node, eh_ref object, int key)
{
    int at = place_of(node, key), value = node->form == SET ? key : random_value();
    node->count += at == node->count;
    node->keys[at] = key;
    node->values[at] = value;
    eh_ref stored = value_ref(value);
    if (node->form == INSTANCE)
        OK(eh_attr_put(txn, object, key_text(key), stored));
    else if (node->form == SET)
        OK(eh_add(txn, object, stored));
    else if (key % 8 == 7)
        OK(eh_put_str(txn, object, key_text(key), stored));
    else
        OK(eh_put(txn, object, scalar(key), stored));
}

static void change_node(int index)
{
    struct node *node = &now.nodes[index];
    eh_ref object = node_ref(index);
    if (node->form == INSTANCE && pick(200) == 0) {
        MADE(eh_attr_dict(txn, object));
    } else if (node->form != INSTANCE && pick(100) == 0) {
        OK(eh_clear(txn, object));
        node->count = 0;
    } else if (node->form == LIST) {
        change_list(node, object);
    } else if (pick(3)) {
        put_key(node, object, random_key());
    } else {
        int end = node->count && pick(2) ? node->count - 1 : 0;
        remove_key(node, object, node->count && pick(2) ? node->keys[end] : random_key());
    }
}

static eh_ref new_node(struct node *node)
{
    *node = (struct node){.form = (enum form)pick(FORMS)};
    if (node->form == INSTANCE)
        return MADE(eh_new(txn, plain_type(pick(2) ? "Even" : "Odd")));
    if (node->form != DICT)
        return MADE(node->form == LIST ? eh_list(txn, NULL, 0) : eh_set(txn, NULL, 0));
    eh_ref pairs[12];
    for (int count = pick(7); node->count < count; node->count++) {
        pairs[2 * node->count] = scalar(node->keys[node->count] = 8 * node->count + 7);
        pairs[2 * node->count + 1] = scalar(node->values[node->count] = pick(SCALARS));
    }
    return MADE(eh_dict(txn, pairs, (size_t)node->count));
}

static bool is_referred_to(int index)
{
    for (int i = 0; i < NODES; i++)
        for (int j = 0; i != index && j < now.nodes[i].count; j++)
            if (now.nodes[i].values[j] == -1 - index)
                return true;
    for (int i = 0; i < NAMES; i++)
        if (now.bound[i] && now.names[i] == -1 - index)
            return true;
    return false;
}

static void change_name(int name)
{
    if (pick(3)) {
        eh_ref value = value_ref(now.names[name] = random_value());
        OK(eh_name_put(txn, name_text(name), value));
        now.bound[name] = true;
    } else {
        FAILS(eh_name_remove(txn, name_text(name)), now.bound[name] ? EH_OK : EH_NOT_FOUND, NULL);
        now.bound[name] = false;
    }
}

static void use_savepoint(void)
{
    if (depth < DEPTH && (depth == 0 || pick(2))) {
        OK(eh_savepoint(txn));
        savepoints[depth++] = now;
    } else if (pick(2)) {
        OK(eh_rollback(txn));
        now = savepoints[--depth];
    } else {
        OK(eh_merge(txn));
        depth--;
    }
}

/* A snapshot that has stayed open across commits and checkpoints still shows what it did. */
static void end_reader(void)
{
    if (!reader)
        return;
    txn = reader;
    reader = NULL;
    verify(&seen_by_reader);
    OK(eh_check(txn, NULL, NULL, NULL));
    commit();
}

static void between_transactions(void)
{
    int choice = pick(24);
    if (choice < 3) {
        OK(eh_checkpoint(store));
    } else if (choice < 6) {
        end_reader();
    } else if (choice < 8 && !reader) {
        OK(eh_read(store, &reader));
        seen_by_reader = committed;
    } else if (choice == 8) {
        collect(pick(EH_GENERATIONS), 0);
    } else if (choice == 9) {
        end_reader();
        close_store();
        if (pick(3) == 0)
            OK(eh_compact(STORE, NULL));
        open_store(EH_NO_SYNC);
    } else if (choice < 12) {
        check_store();
        verify(&committed);
    }
}

static void end_transaction(void)
{
    if (pick(4)) {
        commit();
        committed = now;
    } else {
        eh_abort(txn);
        now = committed;
    }
    depth = 0;
    between_transactions();
    begin_write();
}

static void step(void)
{
    int choice = pick(100), index = pick(NODES);
    if (choice < 8)
        end_transaction();
    else if (choice < 14)
        use_savepoint();
    else if (choice < 22)
        change_name(pick(NAMES));
    else if (choice < 28 && !is_referred_to(index))
        OK(eh_put_at(txn, named("nodes"), index, new_node(&now.nodes[index])));
    else if (choice == 28 && pick(4) == 0)
        verify(&now);
    else
        change_node(index);
}

static void run_seed(void)
{
    start();
    now = (struct model){0};
    depth = 0;
    eh_ref nodes = MADE(eh_list(txn, NULL, 0));
    for (int i = 0; i < NODES; i++)
        OK(eh_append(txn, nodes, new_node(&now.nodes[i])));
    OK(eh_name_put(txn, "nodes", nodes));
    begin_write();
    committed = now;
    for (int i = 0; i < STEPS; i++)
        step();
    commit();
    end_reader();
    check_store();
    verify(&now);

    /* With every root gone, nothing at all may be left. */
    begin_write();
    for (eh_name name = {0}; eh_next_name(txn, "", &name) == EH_OK;)
        OK(eh_name_remove(txn, name.text));
    eh_type_forget(txn, "Even");
    eh_type_forget(txn, "Odd");
    collect(EH_GENERATION_ALL, 0);
    REQUIRE(stats().objects == 0 && stats().live_bytes == 0);
    close_store();
}

TEST(random_operations_agree_with_a_plain_model)
{
    for (uint64_t each = 1; each <= (uint64_t)setting("EVERHEAP_SEEDS", 6); each++) {
        print_message("seed %d\n", (int)(seed = each));
        run_seed();
    }
}

RUN_TESTS(CASE(random_operations_agree_with_a_plain_model))
