# SPDX-License-Identifier: MIT
# find_package(mempool) gives the targets mempool::mempool and mempool::static.

if(TARGET mempool::mempool)
  return()
endif()

get_filename_component(_mempool_here "${CMAKE_CURRENT_LIST_DIR}" REALPATH)
get_filename_component(_mempool_meant "@LIBDIR@/cmake/mempool" REALPATH)
if(_mempool_here STREQUAL _mempool_meant)
  set(_mempool_lib "@LIBDIR@")
  set(_mempool_include "@INCLUDEDIR@")
else()
  # The install is staged, or has been moved as a whole.
  get_filename_component(_mempool_lib "${_mempool_here}/../.." ABSOLUTE)
  get_filename_component(_mempool_include "${_mempool_lib}/@LIB_TO_INCLUDE@" ABSOLUTE)
endif()

add_library(mempool::mempool SHARED IMPORTED)
set_target_properties(mempool::mempool PROPERTIES
  IMPORTED_LOCATION "${_mempool_lib}/libmempool.so.@VERSION@"
  IMPORTED_SONAME "@SONAME@")

add_library(mempool::static STATIC IMPORTED)
set_target_properties(mempool::static PROPERTIES
  IMPORTED_LOCATION "${_mempool_lib}/libmempool.a")

set_target_properties(mempool::mempool mempool::static PROPERTIES
  INTERFACE_INCLUDE_DIRECTORIES "${_mempool_include}"
  INTERFACE_COMPILE_FEATURES cxx_std_17
  INTERFACE_LINK_LIBRARIES "-pthread")

foreach(_mempool_name here meant lib include)
  unset(_mempool_${_mempool_name})
endforeach()
