everheap_require(lmdb lmdb.h liblmdb-dev lmdb)
file(STRINGS ${lmdb_INCLUDE_DIR}/lmdb.h lines REGEX "^#define[ \t]+MDB_VERSION_M(AJ|IN)OR")
string(REGEX MATCHALL "[0-9]+" lmdb_version "${lines}")
list(JOIN lmdb_version . lmdb_version)
if(NOT lmdb_version STREQUAL "0.9")
  message(FATAL_ERROR "Stores are in the format of LMDB 0.9, but ${lmdb_INCLUDE_DIR}/lmdb.h is of "
                      "LMDB ${lmdb_version}. Install 0.9, and name it with "
                      "-Dlmdb_INCLUDE_DIR=DIRECTORY -Dlmdb_LIBRARY=FILE")
endif()

everheap_require(xxhash xxhash.h libxxhash-dev)
if(EVERHEAP_PMEM)
  set(way_out "\nOr do without it, and flush by msync: -DEVERHEAP_PMEM=OFF")
  everheap_require(pmem libpmem.h libpmem-dev pmem)
else()
  add_library(system::pmem INTERFACE IMPORTED GLOBAL)
endif()

file(GLOB_RECURSE store_sources CONFIGURE_DEPENDS *.c)
set(store_sources ${store_sources} PARENT_SCOPE)
