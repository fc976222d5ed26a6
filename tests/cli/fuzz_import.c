/* Whatever the importer accepts must print as JSON that reads back and prints the same. */
#include <stdlib.h>

#include "fuzz_store.h"
#include "tools/cli/basics/array.h"
#include "tools/cli/json/reader.h"
#include "tools/cli/json/writer.h"

static bool reprint(eh_txn *txn, const char *text, size_t size, enum json_form form,
                    struct capture *result)
{
    static struct input input;
    if (!input_from_text(&input, "input", text, size))
        return false;
    eh_ref value = json_import(txn, &input, form, &(struct destination){"store", "name"}, "export");
    input_close(&input);
    if (value) {
        json_write_value(capture_begin(result), txn, value, size % 2);
        capture_end(result);
    }
    return value;
}

static void strip_space(struct capture *capture)
{
    size_t kept = 0;
    for (size_t i = 0; i < capture->size; i++)
        if (capture->text[i] != ' ' && capture->text[i] != '\n')
            capture->text[kept++] = capture->text[i];
    capture->text[kept] = '\0';
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    eh_txn *txn = fuzz_begin();
    struct capture first, second;
    if (reprint(txn, (const char *)data, size, (enum json_form)(size % 4), &first)) {
        if (!reprint(txn, first.text, first.size, JSON_DOCUMENT, &second))
            abort();
        strip_space(&first);
        strip_space(&second);
        if (strcmp(first.text, second.text) != 0)
            abort();
        free(first.text);
        free(second.text);
    }
    eh_abort(txn);
    return 0;
}
