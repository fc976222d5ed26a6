everheap_require(lmdb lmdb.h liblmdb-dev lmdb)
everheap_require(pmem libpmem.h libpmem-dev pmem)
everheap_require(xxhash xxhash.h libxxhash-dev)

file(GLOB_RECURSE store_sources CONFIGURE_DEPENDS *.c)
set(store_sources ${store_sources} PARENT_SCOPE)
