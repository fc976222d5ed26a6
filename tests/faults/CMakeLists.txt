# The linker can divert LMDB's own calls only if it is linked statically.
find_library(lmdb_ARCHIVE liblmdb.a REQUIRED)

add_library(test_script OBJECT script.c)
add_library(test_trial OBJECT medium.c tap.c trial.c)
foreach(library test_script test_trial)
  target_link_libraries(${library} PRIVATE test_support everheap_inside)
endforeach()

# Calls of each function in WRAP go to the test's own __wrap_ version of it.
function(everheap_fault_test name)
  cmake_parse_arguments(test "" "" "WITH;WRAP" ${ARGN})
  add_executable(${name} ${name}.c)
  target_link_libraries(${name} PRIVATE ${test_WITH} test_support everheap_inside)
  foreach(function ${test_WRAP})
    target_link_options(${name} PRIVATE LINKER:--wrap=${function})
  endforeach()
  if(test_WRAP)
    target_link_options(${name} PRIVATE
                        LINKER:--whole-archive,${lmdb_ARCHIVE},--no-whole-archive)
  endif()
  everheap_test(${name} ${name})
endfunction()

foreach(name test_power_cuts test_flushes test_failing_calls)
  everheap_fault_test(${name} WITH test_script test_trial
                      WRAP getrandom mmap munmap pwrite writev fdatasync msync pmem_flush)
endforeach()
if(CMAKE_CROSSCOMPILING_EMULATOR)
  # qemu remembers every page that was ever mapped, and walks them all when a child exits. Thousands
  # of openings would make that gigabytes, unless it has to use the same addresses again.
  set_tests_properties(test_failing_calls PROPERTIES ENVIRONMENT QEMU_RESERVED_VA=32G)
endif()
everheap_fault_test(test_failing_memory WITH test_script
                    WRAP malloc calloc realloc aligned_alloc strdup mmap open openat
                         fstat fstatat statx)
everheap_fault_test(test_kills_and_stops WRAP fcntl)
everheap_fault_test(test_levelling)

add_library(test_isolation OBJECT isolation.c)
target_link_libraries(test_isolation PRIVATE test_support)
everheap_fault_test(test_full_disk WITH test_isolation)
everheap_fault_test(test_quiet_failures WITH test_isolation WRAP statx fdatasync)
everheap_fault_test(test_same_pid WITH test_isolation)
