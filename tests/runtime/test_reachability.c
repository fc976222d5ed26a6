/*
 * Many processes, one after another, rewire a random graph. Each then collects a random generation,
 * and the objects that go must be exactly those that a walk of a model says should. The model is
 * kept in shared memory, and knows nothing of the heap but handles.
 */
#include "children.h"
#include "fixture.h"

#include <sys/mman.h>

enum { NODES = 1500, EDGES = 3, ROOTS = 6, RUNS = 40 };

enum form {
    LIST,
    DICT,
    RECORD,
    SET,
    VALUES,
    WITH_DICT,
    SLOTS,
    ITEMS,
    TYPE,
    TUPLE,
    FROZENSET,
    OF_TYPE,
    FORMS
};

struct node {
    bool alive, reached;
    enum form form;
    int generation;
    int edges[EDGES + 1]; /* 0 is none; the last is to an instance's type */
    eh_handle handle;
};

static struct {
    struct node nodes[NODES];
    int roots[ROOTS];
    uint64_t seed;
    int collected[FORMS];
} * model;

static const char *const fields[] = {"first", "second", "third", NULL};

static int pick(int limit)
{
    return (int)random_below(&model->seed, (uint64_t)limit);
}

static eh_ref ref_of(int index)
{
    return index ? MADE(eh_resolve(txn, model->nodes[index].handle)) : EH_NONE;
}

static bool is_hashable(enum form form)
{
    return form > SET && form != TUPLE;
}

/* A living node that `accepts` takes, or 0. */
static int some_node(bool (*accepts)(enum form form))
{
    for (int tries = 0; tries < 200; tries++) {
        int index = pick(NODES);
        if (model->nodes[index].alive && (!accepts || accepts(model->nodes[index].form)))
            return index;
    }
    return 0;
}

static bool is_type(enum form form)
{
    return form == TYPE;
}

static void set_edge(int index, int edge, int target)
{
    struct node *node = &model->nodes[index];
    eh_ref object = ref_of(index);
    node->edges[edge] = target;
    if (node->form == SET) {
        OK(eh_clear(txn, object));
        for (int i = 0; i < EDGES; i++)
            OK(eh_add(txn, object, ref_of(node->edges[i])));
    } else if (node->form == LIST || node->form == ITEMS) {
        OK(eh_put_at(txn, object, edge, ref_of(target)));
    } else if (node->form == DICT || node->form == RECORD) {
        OK(eh_put_str(txn, object, fields[edge], ref_of(target)));
    } else {
        OK(eh_attr_put(txn, object, fields[edge], ref_of(target)));
    }
}

static eh_ref instance_of(eh_type_spec spec, size_t items)
{
    return eh_new_var(txn, eh_type_define(txn, &spec), items);
}

static eh_ref make(struct node *node)
{
    eh_ref object;
    switch (node->form) {
    case LIST:
        return EH_LIST(txn, EH_NONE, EH_NONE, EH_NONE);
    case DICT:
        return eh_dict(txn, NULL, 0);
    case RECORD:
        return EH_DICT(txn, str(fields[0]), EH_NONE, str(fields[1]), EH_NONE, str(fields[2]),
                       EH_NONE);
    case SET:
        return eh_set(txn, NULL, 0);
    case VALUES:
        return instance_of((eh_type_spec){.name = "Plain"}, 0);
    case WITH_DICT:
        object = instance_of((eh_type_spec){.name = "Plain"}, 0);
        MADE(eh_attr_dict(txn, object));
        return object;
    case SLOTS:
        return instance_of(
            (eh_type_spec){.name = "Slots", .slots = fields, .flags = EH_TYPE_NO_DICT}, 0);
    case ITEMS:
        return instance_of((eh_type_spec){.name = "Items", .flags = EH_TYPE_REF_ITEMS}, EDGES);
    case TYPE:
        /* Its dict is made now, to be of the same generation. */
        object = plain_type("Passing");
        OK(eh_attr_put(txn, object, fields[0], EH_NONE));
        OK(eh_type_forget(txn, "Passing"));
        return object;
    case TUPLE:
        return EH_TUPLE(txn, ref_of(node->edges[0] = some_node(NULL)), eh_list(txn, NULL, 0));
    case FROZENSET:
        return eh_frozenset(txn,
                            EH_REFS(ref_of(node->edges[0] = some_node(is_hashable)),
                                    instance_of((eh_type_spec){.name = "Plain"}, 0)),
                            2);
    default:
        node->edges[EDGES] = some_node(is_type);
        return eh_new(txn, node->edges[EDGES] ? ref_of(node->edges[EDGES]) : plain_type("Plain"));
    }
}

static void add_node(void)
{
    int index = 1 + pick(NODES - 1);
    struct node *node = &model->nodes[index];
    if (node->alive)
        return;
    *node = (struct node){.form = (enum form)pick(FORMS)};
    OK(eh_handle_of(txn, make(node), &node->handle));
    node->alive = true;
}

static void rewire(void)
{
    for (int i = 0; i < 150; i++)
        add_node();
    for (int i = 0; i < 500; i++) {
        int index = some_node(NULL);
        enum form form = model->nodes[index].form;
        int target = pick(4) == 0 ? 0 : some_node(form == SET ? is_hashable : NULL);
        if (pick(10) == 0 && (form != SET))
            target = index;
        if (index && form != TUPLE && form != FROZENSET)
            set_edge(index, pick(EDGES), target);
    }
    for (int root = 0; root < ROOTS; root++) {
        if (pick(3) == 0) {
            model->roots[root] = pick(3) ? some_node(NULL) : 0;
            OK(eh_name_put(txn, (char[]){(char)('a' + root), 0}, ref_of(model->roots[root])));
        }
    }
}

static void reach(int index) /* NOLINT(misc-no-recursion) */
{
    struct node *node = &model->nodes[index];
    if (!index || node->reached)
        return;
    node->reached = true;
    for (int edge = 0; edge <= EDGES; edge++)
        reach(node->edges[edge]);
}

/* What nothing at all refers to goes by its count, whatever its generation. */
static void free_by_counts(void)
{
    for (bool again = true; again;) {
        bool referred[NODES] = {false};
        for (int root = 0; root < ROOTS; root++)
            referred[model->roots[root]] = true;
        for (int i = 1; i < NODES; i++)
            for (int edge = 0; model->nodes[i].alive && edge <= EDGES; edge++)
                referred[model->nodes[i].edges[edge]] = true;
        again = false;
        for (int i = 1; i < NODES; i++) {
            again |= model->nodes[i].alive && !referred[i];
            model->nodes[i].alive &= referred[i];
        }
    }
}

static void free_cycles(int oldest)
{
    for (int i = 1; i < NODES; i++)
        model->nodes[i].reached = false;
    for (int root = 0; root < ROOTS; root++)
        reach(model->roots[root]);
    for (int i = 1; i < NODES; i++)
        if (model->nodes[i].alive && model->nodes[i].generation > oldest)
            reach(i);
    for (int i = 1; i < NODES; i++) {
        struct node *node = &model->nodes[i];
        model->collected[node->form] += node->alive && !node->reached;
        node->alive &= node->reached;
        if (node->generation <= oldest)
            node->generation = oldest < EH_GENERATION_ALL ? oldest + 1 : oldest;
    }
}

static void run(int number)
{
    start();
    rewire();
    int oldest = number + 1 == RUNS ? EH_GENERATION_ALL : pick(7) / 3;
    /* Objects are read in one way while their words are in the overlay, and in another after. */
    if (number % 2) {
        commit();
        OK(eh_checkpoint(store));
    }
    collect(oldest, 0);
    free_by_counts();
    free_cycles(oldest);
    free_by_counts();
    for (int i = 1; i < NODES; i++)
        if (model->nodes[i].handle.ref)
            REQUIRE(model->nodes[i].alive == (eh_resolve(txn, model->nodes[i].handle) != 0));
    close_store();
}

TEST(the_collector_frees_exactly_what_a_walk_calls_garbage)
{
    model = mmap(NULL, sizeof *model, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    assert_ptr_not_equal(model, MAP_FAILED);
    model->seed = 20;
    for (int number = 0; number < RUNS; number++)
        join(spawn(run, number));
    for (int form = 0; form < FORMS; form++)
        assert_in_range(model->collected[form], 10, RUNS * NODES);
    munmap(model, sizeof *model);
}

RUN_TESTS(CASE(the_collector_frees_exactly_what_a_walk_calls_garbage))
