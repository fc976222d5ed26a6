/* Declares a function that the linker diverts, and the real one: see CMakeLists.txt. */
#ifndef TESTS_WRAPPED_H
#define TESTS_WRAPPED_H

#define WRAPPED(name) __typeof__(name) __real_##name, __wrap_##name

#endif
