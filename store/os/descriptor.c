#include "store/os/descriptor.h"

#include "store/os/process.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

enum { STANDARD_NUMBERS = 3 };

/* Marks are from this to twice this, which is a position that every file system allows. */
#define MARK_MIN (UINT32_C(1) << 30)

/* Reading or writing a plug fails just as it did while the number was closed. */
int descriptors_plug(struct plugs *plugs)
{
    process_lock();
    plugs->count = 0;
    for (int number = 0; number < STANDARD_NUMBERS; number++) {
        if (fcntl(number, F_GETFD) >= 0)
            continue;
        int plug = open("/", O_PATH | O_CLOEXEC);
        if (plug < 0) {
            descriptors_unplug(plugs);
            return errno;
        }
        plugs->numbers[plugs->count++] = plug;
    }
    return 0;
}

/* Another thread may have redirected a stream meanwhile, and so replaced a plug. */
void descriptors_unplug(const struct plugs *plugs)
{
    int code = errno;
    for (unsigned i = 0; i < plugs->count; i++) {
        int flags = fcntl(plugs->numbers[i], F_GETFL);
        if (flags >= 0 && flags & O_PATH)
            close(plugs->numbers[i]);
    }
    process_unlock();
    errno = code;
}

int descriptor_open(int directory, const char *name, int flags)
{
    struct plugs plugs;
    if (descriptors_plug(&plugs) != 0)
        return -1;
    int number = openat(directory, name, flags | O_CLOEXEC, 0666);
    if (number >= 0 && number < STANDARD_NUMBERS) { /* another thread has just closed it */
        int low = number;
        number = fcntl(low, F_DUPFD_CLOEXEC, STANDARD_NUMBERS);
        close(low);
    }
    descriptors_unplug(&plugs);
    return number;
}

/* The clock sets two copies of the library in one program apart. */
static uint32_t next_mark(void)
{
    static uint32_t serial;
    process_lock();
    serial = serial ? serial + 1 : (uint32_t)process_clock();
    uint32_t mark = MARK_MIN + serial * UINT32_C(2654435761) % MARK_MIN;
    process_unlock();
    return mark;
}

bool descriptor_keep(struct descriptor *descriptor, int number)
{
    uint32_t mark = next_mark();
    errno = ESPIPE;
    if (lseek(number, mark, SEEK_SET) != mark)
        return false;
    *descriptor = (struct descriptor){number, mark};
    return true;
}

int descriptor_number(struct descriptor descriptor)
{
    bool ours = descriptor.mark && lseek(descriptor.number, 0, SEEK_CUR) == descriptor.mark;
    return ours ? descriptor.number : -1;
}

void descriptor_close(struct descriptor *descriptor)
{
    if (descriptor_number(*descriptor) >= 0)
        close(descriptor->number);
    *descriptor = (struct descriptor){0};
}

struct descriptor_path descriptor_path(int number)
{
    struct descriptor_path path;
    snprintf(path.text, sizeof path.text, "/proc/thread-self/fd/%d", number);
    return path;
}
