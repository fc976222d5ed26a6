everheap_require(cmocka cmocka.h libcmocka-dev cmocka)

# `tools/test` leaves these to `tools/test all`.
set(slow_tests spin_commits spin_snapshots test_depth test_failing_calls test_failing_memory test_full_disk
               test_guests test_random_damage)

# Adds a test that runs a command, with a time limit.
function(everheap_test name)
  add_test(NAME ${name} COMMAND ${ARGN})
  if(CMAKE_CROSSCOMPILING_EMULATOR)
    set_tests_properties(${name} PROPERTIES TIMEOUT 3600)
  elseif(EVERHEAP_SANITIZE)
    set_tests_properties(${name} PROPERTIES TIMEOUT 1200)
  else()
    set_tests_properties(${name} PROPERTIES TIMEOUT 600)
  endif()
  if(name IN_LIST slow_tests)
    set_tests_properties(${name} PROPERTIES LABELS slow)
  endif()
endfunction()

add_library(test_support OBJECT support/children.c support/fixture.c)
target_include_directories(test_support PUBLIC support ${PROJECT_BINARY_DIR}/include)
target_link_libraries(test_support PUBLIC system::cmocka m)
if(CMAKE_CROSSCOMPILING_EMULATOR)
  target_compile_definitions(test_support PRIVATE EMULATED)
endif()

# The library's object file as it was before its inner names were made local, for tests that watch
# the disk or call below the public interface.
add_library(everheap_inside INTERFACE)
add_dependencies(everheap_inside everheap_whole)
target_include_directories(everheap_inside INTERFACE ${PROJECT_SOURCE_DIR}
                                                     ${PROJECT_BINARY_DIR}/include)
target_compile_options(everheap_inside INTERFACE -fno-strict-aliasing)
target_link_libraries(everheap_inside INTERFACE ${open_object}
                                                system::lmdb system::pmem pthread)

add_library(test_killer OBJECT support/killer.c)
target_link_libraries(test_killer PRIVATE everheap_inside)

file(GLOB test_sources CONFIGURE_DEPENDS store/test_*.c runtime/test_*.c)
foreach(source ${test_sources})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE test_support test_killer everheap_inside)
  everheap_test(${name} ${name})
endforeach()
target_link_options(test_space PRIVATE LINKER:--wrap=clock_gettime)

add_subdirectory(cli)
add_subdirectory(faults)
add_subdirectory(damage)
add_subdirectory(concurrency)
add_subdirectory(platforms)

# What ctest runs, without the examples, the benchmarks or the installable library.
add_custom_target(c_tests)
get_property(directories DIRECTORY PROPERTY SUBDIRECTORIES)
foreach(directory . ${directories})
  get_property(targets DIRECTORY ${directory} PROPERTY BUILDSYSTEM_TARGETS)
  list(FILTER targets INCLUDE REGEX "^test_")
  if(targets)
    add_dependencies(c_tests ${targets})
  endif()
endforeach()
