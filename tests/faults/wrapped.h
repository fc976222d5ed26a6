/* Declares a function that the linker diverts, and the real one: see CMakeLists.txt. */
#pragma once

#define WRAPPED(name) __typeof__(name) __real_##name, __wrap_##name
