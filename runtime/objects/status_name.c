/* The names of the statuses. */
#include <everheap.h>

#define NAME(status)                                                                               \
    case status:                                                                                   \
        return #status

const char *eh_status_name(eh_status status)
{
    /* No default, so that the compiler warns of one that is left out. */
    switch (status) {
        NAME(EH_OK);
        NAME(EH_END);
        NAME(EH_NOT_FOUND);
        NAME(EH_TYPE);
        NAME(EH_RANGE);
        NAME(EH_INVALID);
        NAME(EH_READ_ONLY);
        NAME(EH_CLOSED);
        NAME(EH_STALE);
        NAME(EH_BUSY);
        NAME(EH_INTERRUPTED);
        NAME(EH_FULL);
        NAME(EH_NO_MEMORY);
        NAME(EH_CORRUPT);
        NAME(EH_UNSUPPORTED);
        NAME(EH_IO);
        NAME(EH_EXISTS);
    }
    return "(unknown status)";
}
