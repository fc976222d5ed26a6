#include "python/core/types/monitoring.h"

#include "python/core/transactions/operation.h"

/* Takes `value`, which may be NULL. */
static int put(PyObject *dict, const char *name, PyObject *value)
{
    int status = value ? PyDict_SetItemString(dict, name, value) : -1;
    Py_XDECREF(value);
    return status;
}

static PyObject *generation_to_python(eh_generation generation)
{
    return Py_BuildValue("{sKsKsK}", "objects", (unsigned long long)generation.objects, "count",
                         (unsigned long long)generation.count, "threshold",
                         (unsigned long long)generation.threshold);
}

static PyObject *stats_to_python(const eh_stats *stats)
{
    PyObject *dict = PyDict_New();
#define PUT(name) (put(dict, #name, PyLong_FromUnsignedLongLong(stats->name)) == 0)
    if (dict && PUT(format_version) && PUT(commit_number) && PUT(names) && PUT(types) &&
        PUT(objects) && PUT(live_bytes) && PUT(free_bytes) && PUT(fragmented_bytes) &&
        PUT(heap_bytes) && PUT(log_bytes) && PUT(index_bytes) && PUT(disk_bytes) &&
        PUT(unapplied_bytes) && PUT(waiting) && PUT(kept) &&
        put(dict, "persistent_memory", PyBool_FromLong(stats->persistent_memory)) == 0 &&
        put(dict, "checkpoint_error", PyLong_FromLong(stats->checkpoint_error)) == 0 &&
        put(dict, "generations",
            Py_BuildValue("[NNN]", generation_to_python(stats->generations[0]),
                          generation_to_python(stats->generations[1]),
                          generation_to_python(stats->generations[2]))) == 0)
        return dict;
#undef PUT
    Py_XDECREF(dict);
    return NULL;
}

static PyObject *list_peers(eh_txn *txn)
{
    PyObject *peers = PyList_New(0);
    eh_peer peer;
    eh_status status;
    for (uint64_t cursor = 0; peers && (status = eh_next_peer(txn, &cursor, &peer)) != EH_END;) {
        PyObject *entry =
            check(status) < 0
                ? NULL
                : Py_BuildValue("(Ly#iiK)", (long long)peer.pid, peer.command,
                                (Py_ssize_t)strnlen(peer.command, sizeof peer.command),
                                peer.reading, peer.writing, (unsigned long long)peer.commit_number);
        if (!entry || PyList_Append(peers, entry) < 0)
            Py_CLEAR(peers);
        Py_XDECREF(entry);
    }
    return peers;
}

PyObject *monitoring_stats(Store *store, PyObject *Py_UNUSED(ignored))
{
    Operation operation;
    eh_stats stats;
    if (begin_read(store, &operation) < 0)
        return NULL;
    /* It walks the young generations. At exit, another thread may abort a write transaction. */
    PyThreadState *thread = operation.snapshot ? PyEval_SaveThread() : NULL;
    eh_status status = eh_stat(operation.txn, &stats);
    if (thread)
        PyEval_RestoreThread(thread);
    PyObject *peers = check(status) < 0 ? NULL : list_peers(operation.txn);
    end_read(&operation);
    return peers ? Py_BuildValue("(NN)", stats_to_python(&stats), peers) : NULL;
}

/* eh_checkpoint's own wait for the lock heeds neither Ctrl-C nor a holder that can never let go. So
 * the waiting is done first, as for any write. */
PyObject *monitoring_checkpoint(Store *store, PyObject *Py_UNUSED(ignored))
{
    Writer writer;
    if ((store->open ? writer_begin(&writer, store, INFINITY) : raise_closed(store)) < 0)
        return NULL;
    writer_forget(&writer);
    PyThreadState *thread = PyEval_SaveThread();
    eh_abort(writer.txn);
    eh_status status = eh_checkpoint(store->handle);
    PyEval_RestoreThread(thread);
    return none_unless_failed(check(status));
}
