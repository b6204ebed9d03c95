/* SPDX-License-Identifier: MIT */
/*
 * libmempool for C++17: pools, blocks, channels, named objects, and the standard
 * containers inside a pool. Link with libmempool alone.
 *
 * A full pool is std::bad_alloc, and any other failure std::system_error with
 * an errno from mempool(4). What comes from a pool must not outlive it.
 */
#ifndef MEMPOOL_HPP
#define MEMPOOL_HPP

#if __cplusplus < 201703L
#error "<mempool.hpp> needs C++17"
#endif

#include <mempool/cxx/channel.hpp>
#include <mempool/cxx/containers.hpp>
#include <mempool/cxx/mutex.hpp>
#include <mempool/cxx/pool.hpp>
#include <mempool/cxx/resource.hpp>

#endif /* MEMPOOL_HPP */
