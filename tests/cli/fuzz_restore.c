/* Whatever restore accepts must make a store that passes its check. */
#include "fuzz_store.h"
#include "tools/cli/export/builder.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct input input;
    if (!input_from_text(&input, "input", (const char *)data, size))
        return 0;
    eh_txn *txn = fuzz_begin();
    if (export_restore(txn, &input))
        fuzz_commit_and_check(txn);
    else
        eh_abort(txn);
    input_close(&input);
    return 0;
}
