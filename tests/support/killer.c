#include "killer.h"

#include "store/os/disk.h"

#include <signal.h>

static int events_left;

static int die_in_turn(const struct disk_event *event)
{
    (void)event;
    if (events_left-- == 0)
        raise(SIGKILL);
    return 0;
}

void die_at_disk_event(int event)
{
    events_left = event;
    disk_observer = die_in_turn;
}
