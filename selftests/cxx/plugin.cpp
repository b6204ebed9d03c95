// SPDX-License-Identifier: MIT
/* A shared object that has its own copy of all that the header defines. */
#include <mempool.hpp>

extern "C" [[gnu::visibility("default")]] void append(const char *name,
						      mpool::vector<mpool::string> *list)
{
	list->emplace_back(40, 'a');
	mpool::pool(name).find<mpool::vector<mpool::string>>("list")->emplace_back(40, 'b');
}
