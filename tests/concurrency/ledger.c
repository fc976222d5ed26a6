#include "ledger.h"

#include "fixture.h"

enum { ROW = 8, TURNS = 3, SMALL = 300, LARGE = 40000 };

static const char *const turns[TURNS] = {"turn 0", "turn 1", "turn 2"};

static size_t size_for(int64_t value)
{
    return value % 4 ? SMALL : LARGE;
}

static int64_t number_in(eh_txn *within, eh_ref object)
{
    int64_t value;
    OK(eh_as_int(within, object, &value));
    return value;
}

int64_t ledger_read(eh_txn *within)
{
    size_t names;
    OK(eh_name_count(within, &names));
    if (names == 0)
        return 0;
    eh_ref row = MADE(eh_name_get(within, "row"));
    int64_t value = number_in(within, eh_at(within, row, 0));
    size_t size;
    const void *data = eh_as_bytes(within, MADE(eh_name_get(within, "data")), &size);

    eh_name turn = {0};
    OK(eh_next_name(within, "turn", &turn));
    REQUIRE(strcmp(turn.text, turns[value % TURNS]) == 0);
    REQUIRE(number_in(within, turn.value) == value);
    FAILS(eh_next_name(within, "turn", &turn), EH_END, NULL);

    REQUIRE(size == size_for(value) && is_filled(data, size, (int)value));
    for (int i = 0; i < ROW; i++)
        REQUIRE(number_in(within, eh_at(within, row, i)) == value);
    return value;
}

void ledger_write(eh_txn *within, int64_t value)
{
    unsigned char data[LARGE];
    memset(data, (int)value, size_for(value));
    OK(eh_name_put(within, "data", eh_bytes(within, data, size_for(value))));

    eh_ref number = eh_int(within, value), row = eh_name_get(within, "row");
    bool first = !row;
    if (first)
        OK(eh_name_put(within, "row", row = eh_list(within, NULL, 0)));
    for (int i = 0; i < ROW; i++)
        OK(first ? eh_append(within, row, number) : eh_put_at(within, row, i, number));

    for (eh_name turn = {0}; eh_next_name(within, "turn", &turn) == EH_OK;)
        OK(eh_name_remove(within, turn.text));
    OK(eh_name_put(within, turns[value % TURNS], number));
}

int64_t ledger_value(eh_store *opened)
{
    eh_txn *reading;
    OK(eh_read(opened, &reading));
    int64_t value = ledger_read(reading);
    eh_abort(reading);
    return value;
}

void ledger_advance(eh_store *opened, int times)
{
    for (int i = 1; i <= times; i++) {
        eh_txn *writing;
        OK(eh_write(opened, &writing));
        ledger_write(writing, ledger_read(writing) + 1);
        OK(eh_commit(writing));
        if (i % 3 == 0)
            OK(eh_checkpoint(opened));
    }
}
