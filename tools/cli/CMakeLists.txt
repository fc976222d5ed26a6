# The report's page goes into the program as an array of bytes.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS report/report.html)
file(READ report/report.html page HEX)
string(REGEX REPLACE "(..)" "0x\\1," page "${page}")
file(CONFIGURE OUTPUT report_page.inc CONTENT "${page}\n")

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_executable(everheap_cli ${sources})
set_target_properties(everheap_cli PROPERTIES OUTPUT_NAME everheap)
target_include_directories(everheap_cli PRIVATE ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(everheap_cli PRIVATE everheap_static system::lmdb)

if(SKBUILD)
  install(TARGETS everheap_cli RUNTIME DESTINATION ${SKBUILD_SCRIPTS_DIR})
else()
  install(TARGETS everheap_cli RUNTIME DESTINATION ${CMAKE_INSTALL_BINDIR})
  install(FILES everheap.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
  install(FILES everheap.bash RENAME everheap
          DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endif()
