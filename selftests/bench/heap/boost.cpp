// SPDX-License-Identifier: MIT
/* Boost.Interprocess: its default best-fit tree, behind its default mutex. */
#include <boost/interprocess/managed_shared_memory.hpp>
#include <string>
#include <unistd.h>

#include "heap.h"

namespace ipc = boost::interprocess;

static ipc::managed_shared_memory *segment;

void heap_open(size_t max)
{
	std::string name = "mempool-bench-" + std::to_string(getpid());

	segment = new ipc::managed_shared_memory(ipc::create_only, name.c_str(),
						 max);
	ipc::shared_memory_object::remove(name.c_str());
}

void *heap_alloc(size_t size)
{
	return segment->allocate(size, std::nothrow);
}

void heap_free(void *block)
{
	segment->deallocate(block);
}

/* It never gives a page back, so its footprint is how far it has reached. */
size_t heap_peak_bytes(const void *top)
{
	return segment->get_handle_from_address(top);
}

size_t heap_record_bytes(size_t live)
{
	return segment->get_size() - segment->get_free_memory() - live;
}
