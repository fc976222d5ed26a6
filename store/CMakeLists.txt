everheap_require(lmdb lmdb.h liblmdb-dev lmdb)
set(header ${EVERHEAP_LMDB_INCLUDE_DIR}/lmdb.h)
file(STRINGS ${header} lines REGEX "^#define[ \t]+MDB_VERSION_M(AJ|IN)OR")
string(REGEX MATCHALL "[0-9]+" lmdb_version "${lines}")
list(JOIN lmdb_version . lmdb_version)
if(NOT lmdb_version STREQUAL "0.9")
  message(FATAL_ERROR "Stores are in the format of LMDB 0.9, but ${header} is of LMDB "
                      "${lmdb_version}. Install 0.9, and name it with "
                      "-DEVERHEAP_LMDB_INCLUDE_DIR=DIRECTORY -DEVERHEAP_LMDB_LIBRARY=FILE")
endif()

everheap_require(xxhash xxhash.h libxxhash-dev)
set(includes ${EVERHEAP_LMDB_INCLUDE_DIR} ${EVERHEAP_XXHASH_INCLUDE_DIR})
set(libraries ${EVERHEAP_LMDB_LIBRARY})

if(EVERHEAP_PMEM)
  set(way_out "\nOr do without it, and flush by msync: -DEVERHEAP_PMEM=OFF")
  everheap_require(pmem libpmem.h libpmem-dev pmem)
  list(APPEND includes ${EVERHEAP_PMEM_INCLUDE_DIR})
  list(APPEND libraries ${EVERHEAP_PMEM_LIBRARY})
elseif(top_level)
  add_library(system::pmem INTERFACE IMPORTED GLOBAL)
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
set(store_sources ${sources} PARENT_SCOPE)
set(store_includes ${includes} PARENT_SCOPE)
set(store_libraries ${libraries} -pthread PARENT_SCOPE)
