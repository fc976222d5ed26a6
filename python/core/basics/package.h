/* What the extension and the Python package agree on. It is set while the package is imported, and
 * never changes after. The extension itself imports nothing. */
#pragma once

#include "python/core/basics/internals.h"

/* What the package hands over with _core.bind(), under these names. */
// clang-format off
#define EACH_PART(X) \
    X(error) X(busy_error) X(closed_error) X(corrupt_error) X(full_error) X(read_only_error) \
    X(stale_error) X(lost_change_warning) \
    X(dict_class) X(list_class) X(set_class) X(weakref_class) \
    X(cached_property_class) X(deque_class) X(generator_context_class) \
    X(directory)     /* of the package's source files */ \
    X(wrapper_class) /* the base of the views that are wrapped, such as a deque's */ \
    X(view_class)    /* (type name) -> the class of views of that type's instances */ \
    X(no_attribute)  /* (view, name) -> the exception to raise */ \
    X(modules)       /* sys.modules */ \
    X(filing)        /* the module that finds keys after their class has changed */ \
    X(class_key_class) /* of the plans for such keys */ \
    X(plan)          /* (class, as key) -> how to store its instances */ \
    X(type_marks)    /* (type name) -> the attributes of a new stored type, a dict of str */ \
    X(chooser_class) /* of the plans that choose another for each object */ \
    X(revive)        /* (tagged tuple, Use) -> the value that it stands for */ \
    X(blank)         /* (view) -> an empty plain object of the same kind */ \
    X(finish)        /* (blank, dict of attributes), for those that are not simply set */ \
    X(note_stored) /* (list of (tagged tuple, object)) that have been stored by name */ \
    X(copies)        /* the module that rebuilds reduced objects */ \
    X(reduced_class) /* of their views */ \
    X(current_task)  /* () -> a weak reference to the running task or greenlet, or None */ \
    X(is_exiting)    /* () -> whether this is the main thread, and the program has ended */ \
    X(name_loops)    /* a dict that is empty unless there is a loop over some store's names */ \
    X(ties)          /* the module that ties what methods store to its copies */ \
    X(method)        /* (callable) -> the same, as a method of views */ \
    X(bind_method)   /* (descriptor, view, class) -> what it gives, likewise */ \
    X(resumable)     /* (generator, coroutine...) -> one whose steps are part of the method */ \
    X(read_cached)   /* (cached_property, view) -> its value */ \
    X(read_held)     /* (view, name, otherwise) -> an attribute that may be among its belongings */ \
    X(report_filled) /* (store, list of watched originals that may have been filled) */
// clang-format on

typedef struct Package {
#define DECLARE_PART(name) PyObject *name;
    EACH_PART(DECLARE_PART)
    /* Attributes of a view's class: the class in which to look up methods or None, the set of names
     * that the view answers for itself, and the fallback. */
    PyObject *class_name, *reserved_name, *getattr_name;
    /* Two more, which are None for most: what reads its attributes in place of the extension, and
     * whether its plain objects need `finish`. */
    PyObject *reader_name, *unfinished_name;
    PyObject *get_name; /* of a descriptor's method */
} Package;

extern Package package;

/* A tuple that starts with a tag, which is a stored type, stands for a value of some other type. */
typedef enum Tag {
    TAG_VALUE,  /* (tag, payload, kind, details...) */
    TAG_ALIAS,  /* (tag, equivalent, value): a key that hashes and compares as its equivalent */
    TAG_BUFFER, /* as a value, but the payload is bytes that are read without a copy */
    TAG_CUSTOM, /* as a value, but the payload goes, detached, to a user's function */
    TAG_COUNT
} Tag;

/* The stored type of the objects that went by the reduce protocol. */
#define REDUCED_TYPE "everheap.reduced"
/* The attribute that has the items of what derives from a container. Only the package sees it. */
#define SUBCLASS_BODY "everheap.items"

extern const char *const tag_names[TAG_COUNT];
extern PyObject *tags[TAG_COUNT];

/* Makes the names and the tags, and adds the tags to the module. */
int package_prepare(PyObject *module);
int package_bind(PyObject *keywords);
