// SPDX-License-Identifier: MIT
/* For clang-tidy, which checks a template only where it is used. It is never run. */
#include <mempool.hpp>

struct record {
	mpool::string name;
	int number;
};

bool use_objects(const mpool::pool &pool, const std::string &text)
{
	using table = mpool::map<mpool::string, record>;
	const mpool::scope in(pool);
	mpool::unordered_map<int, mpool::vector<int>> hashed(pool);

	hashed[1].push_back(2);
	pool.find_or_construct<table>("table")->emplace(text, record{});
	return pool.find_or_construct<record>("record", "name", 1)->name == text &&
	       pool.find<const table>("table", std::chrono::steady_clock::now()) &&
	       pool.destroy<table>("table");
}

int use_channels(const mpool::pool &pool)
{
	const mpool::sender<int> one(pool, "one");
	const mpool::sender<int[]> many(pool, "many");

	one.send(1);
	one.send(one.alloc());
	many.send(many.alloc(2));
	return *mpool::receiver<int>(pool, "one").receive() +
	       mpool::receiver<int[]>(pool, "many").receive()[1];
}
