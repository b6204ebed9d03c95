/* SPDX-License-Identifier: MIT */
/* Part of <mempool.hpp>: the standard containers, with their memory in a pool. */
#ifndef MEMPOOL_CXX_CONTAINERS_HPP
#define MEMPOOL_CXX_CONTAINERS_HPP

#include <functional>
#include <map>
#include <unordered_map>
#include <vector>

#include <mempool/cxx/allocator.hpp>

namespace mpool
{

template <class T> using vector = std::vector<T, allocator<T>>;

namespace detail
{

template <class Key> struct for_key {
	using less = std::less<Key>;
	using equal = std::equal_to<Key>;
	using hash = std::hash<Key>;
};

} // namespace detail

template <class Key, class T, class Less = typename detail::for_key<Key>::less>
using map = std::map<Key, T, Less, allocator<std::pair<const Key, T>>>;

template <class Key, class T, class Hash = typename detail::for_key<Key>::hash,
	  class Equal = typename detail::for_key<Key>::equal>
using unordered_map = std::unordered_map<Key, T, Hash, Equal, allocator<std::pair<const Key, T>>>;

/* In libstdc++'s old ABI, an empty string points into its process's own memory. */
#if !defined(__GLIBCXX__) || _GLIBCXX_USE_CXX11_ABI

using string = std::basic_string<char, std::char_traits<char>, allocator<char>>;

/* A template, so that a C string does not find it by conversion. */
template <class Traits>
bool operator==(const string &a, const std::basic_string<char, Traits> &b) noexcept
{
	return std::string_view(a) == b;
}

template <class Traits>
bool operator==(const std::basic_string<char, Traits> &a, const string &b) noexcept
{
	return std::string_view(b) == a;
}

template <class Traits>
bool operator!=(const string &a, const std::basic_string<char, Traits> &b) noexcept
{
	return std::string_view(a) != b;
}

template <class Traits>
bool operator!=(const std::basic_string<char, Traits> &a, const string &b) noexcept
{
	return std::string_view(b) != a;
}

namespace detail
{

/* A lookup takes any kind of string, and allocates nothing. */
template <> struct for_key<string> {
	struct less {
		using is_transparent = void;
		bool operator()(std::string_view a, std::string_view b) const noexcept
		{
			return a < b;
		}
	};

	struct equal {
		using is_transparent = void;
		bool operator()(std::string_view a, std::string_view b) const noexcept
		{
			return a == b;
		}
	};

	/* Not noexcept, which makes libstdc++ store each key's hash. */
	struct hash {
		using is_transparent = void;
		std::size_t operator()(std::string_view text) const
		{
			return std::hash<std::string_view>()(text);
		}
	};
};

} // namespace detail
#endif
} // namespace mpool

#if !defined(__GLIBCXX__) || _GLIBCXX_USE_CXX11_ABI
template <> struct std::hash<mpool::string> {
	std::size_t operator()(const mpool::string &text) const
	{
		return mpool::detail::for_key<mpool::string>::hash()(text);
	}
};
#endif

#endif /* MEMPOOL_CXX_CONTAINERS_HPP */
