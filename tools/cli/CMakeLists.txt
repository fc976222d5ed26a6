# The report's page goes into the program as an array of bytes.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS report.html)
file(READ report.html page HEX)
string(REGEX REPLACE "(..)" "0x\\1," page "${page}")
file(CONFIGURE OUTPUT report_page.inc CONTENT "${page}\n")

add_executable(everheap_cli
  access.c arguments.c census.c check.c commands.c compact.c du.c dump.c dump_dot.c dump_text.c
  edit.c export.c gc.c get.c graph.c import.c input.c inspect.c json_reader.c json_scanner.c
  json_writer.c ls.c main.c message.c number.c path.c plan_build.c plan_read.c progress.c report.c
  restore.c scratch.c show.c stat.c suggest.c table.c text.c why.c words.c)
set_target_properties(everheap_cli PROPERTIES OUTPUT_NAME everheap)
target_include_directories(everheap_cli PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(everheap_cli PRIVATE everheap_static)

if(SKBUILD)
  install(TARGETS everheap_cli RUNTIME DESTINATION ${SKBUILD_SCRIPTS_DIR})
else()
  install(TARGETS everheap_cli RUNTIME DESTINATION ${CMAKE_INSTALL_BINDIR})
  install(FILES everheap.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
  install(FILES everheap.bash RENAME everheap
          DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endif()
