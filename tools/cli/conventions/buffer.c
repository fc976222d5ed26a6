#include "tools/cli/conventions/buffer.h"

#include <stdlib.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/basics/utf8.h"
#include "tools/cli/conventions/dtype.h"
#include "tools/cli/conventions/literal.h"

/* The first is NumPy's own limit. */
enum { MOST_AXES = 64, LARGE_ITEM = 256 };

/* A whole array, or one field of a structured item, which may be an array too. */
struct grid {
    eh_txn *txn;
    struct dtype dtype; /* its size is set for a structured one, too */
    eh_ref fields;      /* a tuple of (name, dtype[, shape]), or 0 */
    size_t axes;
    size_t counts[MOST_AXES];
    size_t strides[MOST_AXES];
    size_t size;
};

static bool set_shape(struct grid *grid, eh_ref shape, bool column_major)
{
    if (shape && kind_of(grid->txn, shape) != EH_KIND_TUPLE)
        return false;
    grid->axes = shape ? count_of(grid->txn, shape) : 0;
    grid->size = grid->dtype.size;
    for (size_t i = 0; i < grid->axes && grid->axes <= MOST_AXES; i++) {
        size_t axis = column_major ? i : grid->axes - 1 - i;
        int64_t count;
        grid->strides[axis] = grid->size;
        if (eh_as_int(grid->txn, item_of(grid->txn, shape, axis), &count) != EH_OK || count < 0 ||
            __builtin_mul_overflow(grid->size, (size_t)count, &grid->size))
            return false;
        grid->counts[axis] = (size_t)count;
    }
    return grid->axes <= MOST_AXES;
}

static bool read_field(eh_txn *txn, eh_ref field, struct grid *grid, struct text *name);

static bool set_dtype(struct grid *grid, eh_ref description)
{
    eh_txn *txn = grid->txn;
    eh_kind kind = description ? kind_of(txn, description) : EH_KIND_ERROR;
    if (kind == EH_KIND_STR)
        grid->dtype = dtype_of_numpy(text_of(txn, description));
    if (kind != EH_KIND_TUPLE)
        return grid->dtype.kind;
    grid->fields = description;
    for (size_t i = 0; i < count_of(txn, description); i++) {
        struct grid field;
        struct text name;
        if (!read_field(txn, item_of(txn, description, i), &field, &name) ||
            __builtin_add_overflow(grid->dtype.size, field.size, &grid->dtype.size))
            return false;
    }
    return true;
}

static bool read_field(eh_txn *txn, eh_ref field, struct grid *grid, struct text *name)
{
    *grid = (struct grid){.txn = txn};
    *name = text_from("");
    eh_ref label = kind_of(txn, field) == EH_KIND_TUPLE ? item_of(txn, field, 0) : 0;
    if (label && kind_of(txn, label) == EH_KIND_TUPLE) /* a title, and the name */
        label = item_of(txn, label, 1);
    if (!label || kind_of(txn, label) != EH_KIND_STR)
        return false;
    *name = text_of(txn, label);
    if (!set_dtype(grid, item_of(txn, field, 1)) || !set_shape(grid, item_of(txn, field, 2), false))
        return false;
    if (!grid->size) /* or one byte could stand for a billion empty rows */
        grid->counts[0] = 0;
    return true;
}

static bool is_numpy(const struct form *form)
{
    return form->role != ROLE_BUFFER || text_is(form->python_name, "numpy.ndarray");
}

static bool is_column_major(const struct form *form)
{
    return form_detail(form, 2) && text_is(text_of(form->txn, form_detail(form, 2)), "F");
}

static struct dtype dtype_of(const struct form *form)
{
    struct text description = text_of(form->txn, form_detail(form, 0));
    return is_numpy(form) ? dtype_of_numpy(description) : dtype_of_format(description);
}

/* False if the bytes are to be taken as they are. A structured dtype is parsed into the
 * transaction's private memory, which close_grid gives back. */
static bool open_grid(struct grid *grid, const struct form *form)
{
    eh_txn *txn = form->txn;
    *grid = (struct grid){.txn = txn, .dtype = dtype_of(form)};
    need(eh_savepoint(txn));
    const char *description = text_of(txn, form_detail(form, 0)).at;
    if (!grid->dtype.kind && !set_dtype(grid, literal_read(txn, description, false)))
        return false;
    if (!set_shape(grid, form_detail(form, 1), is_column_major(form)))
        return false;
    bool is_just_bytes = !is_numpy(form) && !text_is(form->python_name, "array.array") &&
                         grid->axes == 1 && grid->dtype.kind == 'u' && grid->dtype.size == 1;
    return !is_just_bytes && grid->size == text_of(txn, form->payload).size;
}

static void close_grid(const struct grid *grid)
{
    need(eh_rollback(grid->txn));
}

static void write_part(FILE *out, const struct grid *grid, size_t axis, const char *data)
{
    if (axis < grid->axes) {
        putc_unlocked('[', out);
        for (size_t i = 0; i < grid->counts[axis] && !ferror_unlocked(out); i++) {
            fputs_unlocked(i ? ", " : "", out);
            write_part(out, grid, axis + 1, data + i * grid->strides[axis]);
        }
        putc_unlocked(']', out);
    } else if (grid->fields) {
        struct grid field;
        struct text name;
        putc_unlocked('{', out);
        for (size_t i = 0, written = 0; i < count_of(grid->txn, grid->fields); i++) {
            read_field(grid->txn, item_of(grid->txn, grid->fields, i), &field, &name);
            if (name.size) { /* or else it is padding */
                fputs_unlocked(written++ ? ", " : "", out);
                utf8_write_json(out, name.at, name.size);
                fputs_unlocked(": ", out);
                write_part(out, &field, 0, data);
            }
            data += field.size;
        }
        putc_unlocked('}', out);
    } else {
        dtype_write_item(out, &grid->dtype, data);
    }
}

void buffer_write_json(FILE *out, const struct form *form)
{
    struct grid grid;
    struct text data = text_of(form->txn, form->payload);
    if (open_grid(&grid, form))
        write_part(out, &grid, 0, data.at);
    else
        number_write_base64(out, data.at, data.size);
    close_grid(&grid);
}

bool buffer_has_rows(const struct form *form)
{
    struct grid grid;
    bool has_rows = open_grid(&grid, form) && grid.axes;
    close_grid(&grid);
    return has_rows;
}

void buffer_write_lines(FILE *out, const struct form *form)
{
    struct grid grid;
    const char *data = text_of(form->txn, form->payload).at;
    size_t rows = open_grid(&grid, form) && grid.axes ? grid.counts[0] : 0;
    for (size_t i = 0; i < rows && !ferror_unlocked(out); i++) {
        write_part(out, &grid, 1, data + i * grid.strides[0]);
        putc_unlocked('\n', out);
    }
    close_grid(&grid);
}

void buffer_write_start(FILE *out, const struct form *form, size_t count)
{
    struct grid grid;
    const char *data = text_of(form->txn, form->payload).at;
    if (open_grid(&grid, form) && grid.dtype.size <= LARGE_ITEM) {
        size_t at = 0;
        for (; at < grid.size && count; at += grid.dtype.size, count--) {
            fputs(at ? ", " : "", out);
            write_part(out, &grid, grid.axes, data + at);
        }
        fputs(at < grid.size ? ", ..." : "", out);
    }
    close_grid(&grid);
}

static bool have_same_items(const struct grid *grid, const char *left, const char *right)
{
    /* x86's long double has 10 bytes, in 16. */
    enum { LONG_BYTES = 16, LONG_USED = 10 };
    const struct dtype *dtype = &grid->dtype;
    bool is_long = !dtype->swapped && !dtype->quadruple &&
                   ((dtype->kind == 'f' && dtype->size == LONG_BYTES) ||
                    (dtype->kind == 'c' && dtype->size == 2 * LONG_BYTES));
    if (!grid->fields && !is_long)
        return memcmp(left, right, grid->size) == 0;
    bool are_same = true;
    for (size_t at = 0; is_long && are_same && at < grid->size; at += LONG_BYTES)
        are_same = memcmp(left + at, right + at, LONG_USED) == 0;
    struct grid field;
    struct text name;
    for (size_t i = 0, start = 0; grid->fields && i < count_of(grid->txn, grid->fields);
         i++, start += field.size) {
        read_field(grid->txn, item_of(grid->txn, grid->fields, i), &field, &name);
        for (size_t at = start; name.size && are_same && at < grid->size; at += dtype->size)
            are_same = have_same_items(&field, left + at, right + at);
    }
    return are_same;
}

static bool have_same_layout(const struct form *left, const struct form *right)
{
    struct capture layouts[2];
    for (size_t i = 0; i < 2; i++) {
        const struct form *form = i ? right : left;
        fputs(text_of(form->txn, form_detail(form, 0)).at, capture_begin(&layouts[i]));
        if (form->role == ROLE_BUFFER)
            buffer_write_layout(layouts[i].out, form);
        capture_end(&layouts[i]);
    }
    bool are_same = strcmp(layouts[0].text, layouts[1].text) == 0;
    free(layouts[0].text);
    free(layouts[1].text);
    return are_same;
}

bool buffers_differ_only_in_padding(const struct form *left, const struct form *right)
{
    if ((left->role != ROLE_BUFFER && left->value != VALUE_RAW_SCALAR) ||
        left->role != right->role || left->value != right->value || !is_numpy(left) ||
        !is_numpy(right) || !have_same_layout(left, right))
        return false;
    struct grid grid;
    struct text data = text_of(right->txn, right->payload);
    bool are_same = open_grid(&grid, left) && grid.size == data.size &&
                    have_same_items(&grid, text_of(left->txn, left->payload).at, data.at);
    close_grid(&grid);
    return are_same;
}

void buffer_write_layout(FILE *out, const struct form *form)
{
    struct dtype dtype = dtype_of(form);
    eh_ref shape = form_detail(form, 1);
    size_t axes = count_of(form->txn, shape);
    dtype_write(out, &dtype);
    fputs(" (", out);
    for (size_t axis = 0; axis < axes && axis < MOST_AXES; axis++) {
        fputs(axis ? ", " : "", out);
        number_write_int(out, form->txn, item_of(form->txn, shape, axis));
    }
    fputs(axes == 1 ? ",)" : ")", out);
    fputs(is_column_major(form) ? " in Fortran order" : "", out);
}
