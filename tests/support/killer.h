/* Makes this process kill itself just before its `event`th action on the disk, counting from 0. */
#pragma once

void die_at_disk_event(int event);
