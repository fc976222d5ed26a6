foreach(name test_threads test_handover test_guests)
  add_executable(${name} ${name}.c ledger.c)
  target_link_libraries(${name} PRIVATE test_support everheap_inside)
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES LABELS faults TIMEOUT 600)
endforeach()
target_link_libraries(test_guests PRIVATE test_killer)
target_link_options(test_guests PRIVATE LINKER:--wrap=fcntl)

foreach(model snapshots lookups members)
  add_test(NAME spin_${model} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/verify
                                      ${CMAKE_CURRENT_SOURCE_DIR}/${model}.pml)
  set_tests_properties(spin_${model} PROPERTIES LABELS spin TIMEOUT 600)
endforeach()
