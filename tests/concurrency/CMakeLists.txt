foreach(name test_threads test_handover test_guests test_shared_flushes)
  add_executable(${name} ${name}.c ledger.c)
  target_link_libraries(${name} PRIVATE test_support everheap_inside)
  everheap_test(${name} ${name})
endforeach()
target_link_libraries(test_guests PRIVATE test_killer)
target_link_options(test_guests PRIVATE LINKER:--wrap=fcntl)

foreach(model commits snapshots histories lookups meta_pages members)
  everheap_test(spin_${model} ${CMAKE_CURRENT_SOURCE_DIR}/verify
                ${CMAKE_CURRENT_SOURCE_DIR}/${model}.pml)
endforeach()
