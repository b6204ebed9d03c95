# SPDX-License-Identifier: MIT
cmake_minimum_required(VERSION 3.13)
project(user C CXX)

foreach(version 0.9 1.999 2)
  find_package(mempool ${version} QUIET)
  if(mempool_FOUND)
    message(FATAL_ERROR "${mempool_VERSION} was taken for ${version}")
  endif()
endforeach()
find_package(mempool 1.0 REQUIRED)
find_package(mempool REQUIRED)

# The target has to raise this.
set(CMAKE_CXX_STANDARD 11)
add_executable(writer writer.cpp)
target_link_libraries(writer PRIVATE mempool::mempool)

add_executable(reader reader.c)
target_link_libraries(reader PRIVATE mempool::static)
