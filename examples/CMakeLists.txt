foreach(example record counter queue extension)
  add_executable(example-${example} ${example}.c)
  target_link_libraries(example-${example} PRIVATE everheap)
endforeach()
