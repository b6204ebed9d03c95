// SPDX-License-Identifier: MIT
#include <mempool.hpp>

int main(int, char **argv)
{
	auto pool = mpool::pool::create(argv[1], MEMPOOL_POOL_SAME_ADDRESS);
	auto *text = pool.find_or_construct<mpool::string>(
		"text", "a string that is too long to lie in its object");
	mpool::block pointer = pool.alloc(sizeof(char *));

	new (pointer.data()) const char *(text->c_str());
	pointer.publish("pointer");
}
