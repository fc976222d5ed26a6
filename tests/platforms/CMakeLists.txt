# A sanitizer's own library must be the first that is loaded.
if(EVERHEAP_SANITIZE)
  return()
endif()

foreach(size 16 64)
  add_library(pages_${size}k MODULE large_pages.c)
  target_compile_definitions(pages_${size}k PRIVATE PAGE_BYTES=\(${size}*1024\))
  target_link_libraries(pages_${size}k PRIVATE ${CMAKE_DL_LIBS})
  set_target_properties(pages_${size}k PROPERTIES
                        LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
endforeach()

if(NOT CMAKE_CROSSCOMPILING)
  set(bin ${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
  everheap_test(exchange_with_large_pages ${CMAKE_CURRENT_SOURCE_DIR}/exchange
                0 ${bin} 32768 "env LD_PRELOAD=$<TARGET_FILE:pages_64k> ${bin}")
  everheap_test(creating_on_a_full_disk_with_large_pages
                env LD_PRELOAD=$<TARGET_FILE:pages_64k> $<TARGET_FILE:test_full_disk> creating* tmpfs)
endif()
