add_library(test_damage_support STATIC damage.c exercise.c specimen.c)
target_include_directories(test_damage_support PUBLIC .)
target_link_libraries(test_damage_support PUBLIC test_support everheap_inside)

file(GLOB sources CONFIGURE_DEPENDS test_*.c)
foreach(source ${sources})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE test_damage_support test_support)
  everheap_test(${name} ${name})
endforeach()

target_link_libraries(test_platforms PRIVATE test_isolation)
target_link_options(test_platforms PRIVATE
                    LINKER:--wrap=fcntl,--wrap=fstatfs,--wrap=getauxval,--wrap=mmap)

# The script `fuzz` makes this build.
if(EVERHEAP_FUZZ)
  target_compile_options(everheap_objects PRIVATE -fsanitize=fuzzer-no-link
                         -fno-sanitize-coverage=trace-cmp)
  foreach(subject store log)
    add_executable(fuzz-${subject} fuzzer.c)
    target_compile_definitions(fuzz-${subject} PRIVATE SUBJECT=damage_${subject})
    target_link_options(fuzz-${subject} PRIVATE -fsanitize=fuzzer)
    target_link_libraries(fuzz-${subject} PRIVATE test_damage_support test_support)
  endforeach()
endif()
