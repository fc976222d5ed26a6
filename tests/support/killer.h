/* Makes this process kill itself just before its `event`th action on the disk, counting from 0. */
#ifndef TESTS_KILLER_H
#define TESTS_KILLER_H

void die_at_disk_event(int event);

#endif
