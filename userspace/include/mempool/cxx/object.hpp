/* SPDX-License-Identifier: MIT */
/* Part of <mempool.hpp>: how a named object lies in its block, and is made. */
#ifndef MEMPOOL_CXX_OBJECT_HPP
#define MEMPOOL_CXX_OBJECT_HPP

#include <algorithm>
#include <exception>

#include <mempool/cxx/allocator.hpp>
#include <mempool/cxx/block.hpp>
#include <mempool/cxx/mutex.hpp>

namespace mpool::detail
{

/* Starts the block. Every block has room for the first three fields. */
struct label {
	static constexpr std::uint32_t expected_magic = 0x6a626f6d;
	static constexpr std::size_t room = 128;

	std::uint32_t magic;
	std::uint32_t alignment;
	std::uint64_t size;
	/* Held to check that the name is still this block's, and to remove it. */
	mutex naming;
};

static_assert(sizeof(label) <= label::room);

template <class T> struct object {
	static_assert(!std::is_polymorphic_v<T>, "a virtual function's table lies in one process");
	static_assert(!std::is_array_v<T>, "use std::array");

	static constexpr std::size_t offset = std::max(label::room, alignof(T));

	static T *in(const block &whole) noexcept
	{
		return reinterpret_cast<T *>(whole.data() + offset);
	}

	/* The object, if @whole has one that could be a T. */
	static T *checked(const block &whole, std::string_view name)
	{
		const auto *found = reinterpret_cast<const label *>(whole.data());

		if (found->magic != label::expected_magic)
			fail(EINVAL, "use the object", name, "the name belongs to a plain block");
		if (found->size != sizeof(T) || found->alignment != alignof(T))
			fail(EINVAL, "use the object", name,
			     "it has size " + std::to_string(found->size) + " and alignment " +
				     std::to_string(found->alignment) + ", but this type has " +
				     std::to_string(sizeof(T)) + " and " +
				     std::to_string(alignof(T)));
		return std::launder(in(whole));
	}

	template <class... Args> static block make(mempool *pool, Args &&...args)
	{
		constexpr std::size_t size = offset + sizeof(T);
		/* Direct, so that an isolated pool can pass it on. */
		block whole(pool,
			    check_allocated(mempool_alloc_flags(pool, alignof(T), size,
								MEMPOOL_ALLOC_DIRECT, 0)),
			    size);
		frame making(home_of(pool), pool);

		::new (whole.data()) label{ label::expected_magic, alignof(T), sizeof(T), {} };
		construct(making, in(whole), std::forward<Args>(args)...);
		return whole;
	}
};

/* Lets the C library call @Make, and carries what that throws around it. */
template <class Make> struct maker {
	Make make;
	std::exception_ptr thrown;

	static void *call(mempool *, void *arg) noexcept
	{
		auto *self = static_cast<maker *>(arg);
		void *made = nullptr;
		int cancel;

		/* Cancellation unwinds too, and may not be caught. */
		pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel);
		try {
			made = self->make().release();
		} catch (...) {
			self->thrown = std::current_exception();
		}
		pthread_setcancelstate(cancel, nullptr);
		return made;
	}
};

template <class Make> block lookup_or_make(mempool *pool, std::string_view name, Make make)
{
	maker<Make> caller{ make, nullptr };
	const c_name text(name);
	void *found;

	do {
		found = mempool_lookup_or_make(pool, text, MEMPOOL_WRITABLE, caller.call, &caller,
					       MEMPOOL_FOREVER);
		if (caller.thrown)
			std::rethrow_exception(caller.thrown);
	} while (!found && errno == EINTR);
	if (!found)
		fail(errno, "find or construct", name);
	return block(pool, found, 0);
}

} // namespace mpool::detail

#endif /* MEMPOOL_CXX_OBJECT_HPP */
