// SPDX-License-Identifier: MIT
/* Boost's map and string in a managed segment. As with ours, a lookup allocates nothing. */
#include <boost/interprocess/allocators/allocator.hpp>
#include <boost/interprocess/containers/map.hpp>
#include <boost/interprocess/containers/string.hpp>
#include <boost/interprocess/managed_shared_memory.hpp>
#include <string>
#include <unistd.h>

#include "work.hpp"

namespace ipc = boost::interprocess;

template <class T> using allocator = ipc::allocator<T, ipc::managed_shared_memory::segment_manager>;
using string = ipc::basic_string<char, std::char_traits<char>, allocator<char>>;

struct less {
	using is_transparent = void;

	static std::string_view view(std::string_view text)
	{
		return text;
	}
	static std::string_view view(const string &text)
	{
		return { text.data(), text.size() };
	}

	template <class A, class B> bool operator()(const A &a, const B &b) const
	{
		return view(a) < view(b);
	}
};

using table = ipc::map<string, string, less, allocator<std::pair<const string, string>>>;

struct subject {
	std::string name = "mempool-bench-" + std::to_string(getpid());
	ipc::managed_shared_memory segment{ ipc::create_only, name.c_str(), 1 << 30 };
	allocator<char> chars{ segment.get_segment_manager() };
	table *entries = segment.construct<table>("map")(chars);

	subject()
	{
		ipc::shared_memory_object::remove(name.c_str());
	}

	void insert(std::string_view key, std::string_view value)
	{
		entries->emplace(string(key.data(), key.size(), chars),
				 string(value.data(), value.size(), chars));
	}
};

int main(int argc, char **argv)
{
	return work<subject>::main(argc, argv);
}
