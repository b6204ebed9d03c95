// SPDX-License-Identifier: MIT
/* mpool::map and mpool::string, in a pool with one address and the default settings. */
#include <mempool.hpp>

#include "work.hpp"

using table = mpool::map<mpool::string, mpool::string>;

struct subject {
	mpool::pool pool = mpool::pool::anonymous(MEMPOOL_POOL_SAME_ADDRESS);
	table *entries = pool.find_or_construct<table>("map");

	void insert(std::string_view key, std::string_view value)
	{
		entries->emplace(key, value);
	}
};

int main(int argc, char **argv)
{
	return work<subject>::main(argc, argv);
}
