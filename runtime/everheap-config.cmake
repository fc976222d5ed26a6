# Gives the targets everheap::everheap (shared) and everheap::everheap_static.
include(${CMAKE_CURRENT_LIST_DIR}/everheap-targets.cmake)
