include(CheckIPOSupported)
include(CMakePackageConfigHelpers)

file(GLOB_RECURSE runtime_sources CONFIGURE_DEPENDS *.c)
if(top_level)
  set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
  set(CMAKE_ARCHIVE_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
endif()

# Users of the library see this directory, which holds the public header alone.
set(public_include ${PROJECT_BINARY_DIR}/include)
file(MAKE_DIRECTORY ${public_include})
file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/everheap.h ${public_include}/everheap.h SYMBOLIC)

add_library(everheap_objects OBJECT ${store_sources} ${runtime_sources})
target_include_directories(everheap_objects BEFORE PRIVATE ${PROJECT_SOURCE_DIR} ${public_include})
target_include_directories(everheap_objects SYSTEM PRIVATE ${store_includes})
target_compile_options(everheap_objects PRIVATE -fno-strict-aliasing -fno-semantic-interposition
                                                -fno-plt)

# The libraries are made from one object file, optimized as a whole, in which every name but eh_*
# is local. So not even the static library can clash with a program's own names.
set(has_lto FALSE)
if(CMAKE_C_COMPILER_ID STREQUAL "GNU" AND NOT EVERHEAP_SANITIZE AND CMAKE_BUILD_TYPE MATCHES "Rel")
  check_ipo_supported(RESULT has_lto)
endif()
if(has_lto)
  target_compile_options(everheap_objects PRIVATE -flto)
  set(whole_flags -flto=auto -flinker-output=nolto-rel -fPIC)
else()
  # Whatever a parent project asks for, since objcopy needs machine code.
  target_compile_options(everheap_objects PRIVATE -fno-lto)
  set(whole_flags "")
endif()
# Where one build makes several types, each has its own, and a command must ask for the output's.
get_property(has_several_types GLOBAL PROPERTY GENERATOR_IS_MULTI_CONFIG)
set(stem ${CMAKE_CURRENT_BINARY_DIR}/everheap)
set(its_own 1)
if(has_several_types AND CMAKE_VERSION VERSION_GREATER_EQUAL 3.20)
  string(APPEND stem -$<CONFIG>)
  set(its_own OUTPUT_CONFIG)
endif()
set(whole ${stem}.o)
set(open ${stem}-open.o)
set(open_object ${open} PARENT_SCOPE)
add_custom_command(
  OUTPUT ${whole} ${open}
  COMMAND ${CMAKE_C_COMPILER} -r -nostdlib ${whole_flags} -o $<${its_own}:${open}>
          $<${its_own}:$<TARGET_OBJECTS:everheap_objects>>
  COMMAND ${CMAKE_OBJCOPY} --wildcard --keep-global-symbol=eh_* --localize-symbol=eh_*.*
          $<${its_own}:${open}> $<${its_own}:${whole}>
  DEPENDS everheap_objects $<TARGET_OBJECTS:everheap_objects>
  COMMENT "Joining the library's objects"
  COMMAND_EXPAND_LISTS VERBATIM)
add_custom_target(everheap_whole DEPENDS ${whole})

add_library(everheap SHARED ${whole})
add_library(everheap_static STATIC ${whole})
foreach(library everheap everheap_static)
  add_library(everheap::${library} ALIAS ${library})
  add_dependencies(${library} everheap_whole)
  set_target_properties(${library} PROPERTIES OUTPUT_NAME everheap LINKER_LANGUAGE C)
  target_include_directories(${library} INTERFACE $<BUILD_INTERFACE:${public_include}>
                             $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  target_link_libraries(${library} PRIVATE ${store_libraries})
endforeach()
set_target_properties(everheap PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
# Never unloaded, since its fork handlers and its handles' memory last as long as the process.
target_link_options(everheap PRIVATE LINKER:-z,nodelete
                    LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/everheap.map)

if(SKBUILD OR NOT top_level)
  return()
endif()

set(package_directory ${CMAKE_INSTALL_LIBDIR}/cmake/everheap)
file(RELATIVE_PATH pkgconfig_to_prefix ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_PREFIX})
file(RELATIVE_PATH prefix_to_include ${CMAKE_INSTALL_PREFIX} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
file(RELATIVE_PATH prefix_to_lib ${CMAKE_INSTALL_PREFIX} ${CMAKE_INSTALL_FULL_LIBDIR})
string(REGEX REPLACE "/$" "" pkgconfig_to_prefix ${pkgconfig_to_prefix})
set(private_libraries -llmdb)
if(EVERHEAP_PMEM)
  string(APPEND private_libraries " -lpmem")
endif()
configure_file(everheap.pc.in everheap.pc @ONLY)
write_basic_package_version_file(everheap-config-version.cmake COMPATIBILITY AnyNewerVersion)

install(TARGETS everheap everheap_static EXPORT everheap)
install(FILES everheap.h TYPE INCLUDE)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/everheap.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
install(EXPORT everheap NAMESPACE everheap:: FILE everheap-targets.cmake
        DESTINATION ${package_directory})
install(FILES everheap-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/everheap-config-version.cmake
        DESTINATION ${package_directory})
