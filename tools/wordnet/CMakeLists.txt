# The programs behind tools/demo. They are not installed.
add_library(wordnet STATIC database.c graph.c questions.c usage.c)
target_include_directories(wordnet PUBLIC .)
target_link_libraries(wordnet PUBLIC everheap)

foreach(program store ask share)
  add_executable(wordnet-${program} ${program}.c)
  target_link_libraries(wordnet-${program} PRIVATE wordnet)
endforeach()
