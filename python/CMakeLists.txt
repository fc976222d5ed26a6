# The sources refuse it too, but only after all else has been compiled.
if(SKBUILD_SOABI MATCHES "^cpython-[0-9]+t")
  message(FATAL_ERROR "Everheap needs the GIL, which a free-threaded Python lacks. "
                      "Use an ordinary build of Python.")
endif()

find_package(Python 3.11 COMPONENTS Interpreter Development.Module)
if(NOT Python_FOUND)
  message(FATAL_ERROR "Everheap needs the headers of Python 3.11 or later. "
                      "On Debian or Ubuntu: apt-get install python3-dev")
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS core/*.c)
Python_add_library(_core MODULE WITH_SOABI ${sources})
target_include_directories(_core PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(_core PRIVATE everheap_static)

# Export the module's entry point alone. Calls into the library, and into a wheel's LMDB, then
# cannot reach another copy in the same process.
file(WRITE ${CMAKE_CURRENT_BINARY_DIR}/exports.map "{ global: PyInit__core; local: *; };\n")
target_link_options(_core PRIVATE LINKER:--version-script=${CMAKE_CURRENT_BINARY_DIR}/exports.map)
target_compile_options(_core PRIVATE -fno-plt)

include(CheckIPOSupported)
check_ipo_supported(RESULT can_optimize_across_files)
if(can_optimize_across_files AND CMAKE_BUILD_TYPE MATCHES "^Rel")
  set_target_properties(_core PROPERTIES INTERPROCEDURAL_OPTIMIZATION ON)
endif()

install(TARGETS _core DESTINATION everheap)
