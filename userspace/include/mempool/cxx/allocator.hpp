/* SPDX-License-Identifier: MIT */
/*
 * Part of <mempool.hpp>: an allocator that can itself lie in a pool.
 *
 * It stores only its pool's address, its home, which means the same to every
 * process. mempool_of() turns that into the caller's handle.
 *
 * The containers make allocators on the stack and copy them into place. So one
 * that was made outside a pool has no home until it is copied into a pool or is
 * first used. In the second case it gets that of the thread's innermost scope,
 * or else of the oldest open pool.
 */
#ifndef MEMPOOL_CXX_ALLOCATOR_HPP
#define MEMPOOL_CXX_ALLOCATOR_HPP

#include <atomic>
#include <cstddef>
#include <scoped_allocator>
#include <type_traits>
#include <utility>

#include <mempool/cxx/base.hpp>

namespace mpool
{

class pool;
template <class T> class allocator;

namespace detail
{

[[noreturn]] inline void fail_without_home()
{
	fail(EINVAL, "put a container in the pool", {},
	     "it must be made with --same-address (MEMPOOL_POOL_SAME_ADDRESS), and not be isolated");
}

/* NULL for a pool that cannot carry containers, or for none. */
inline const void *home_of(mempool *pool) noexcept
{
	const void *start = pool ? mempool_at(pool, 0) : nullptr;

	return start && mempool_of(start) ? start : nullptr;
}

class frame;
/* Exported, so that a program and its shared objects have one between them. */
[[gnu::visibility("default")]] inline thread_local frame *innermost;

/* While it lasts, this thread is making things for one pool. */
class frame
{
public:
	explicit frame(const void *home, mempool *pool = nullptr) noexcept
		: home_(home), pool_(pool), outer_(std::exchange(innermost, this))
	{
	}

	frame(const frame &) = delete;
	frame &operator=(const frame &) = delete;
	~frame()
	{
		innermost = outer_;
	}

	const void *home() const noexcept
	{
		return home_;
	}
	/* Something in the pool may now point out of it. */
	bool has_stray() const noexcept
	{
		return has_stray_;
	}

	/* An allocator with another home, or with none, has come to lie at @to. */
	[[gnu::cold]] void note_arrival(const void *to, const void *from) noexcept
	{
		has_stray_ |= contains(to) && !contains(from);
	}

private:
	bool contains(const void *address) const noexcept
	{
		mempool *pool = pool_ ? pool_ : mempool_of(home_);

		return pool && mempool_offset(pool, address) != MEMPOOL_NO_OFFSET;
	}

	const void *home_;
	mempool *pool_;
	frame *outer_;
	bool has_stray_ = false;
};

/* All that an allocator stores. */
class anchor
{
public:
	anchor() noexcept : home_(settle(nullptr))
	{
	}
	explicit anchor(const void *home) noexcept : home_(home)
	{
	}
	anchor(const anchor &other) noexcept : home_(settle(other.peek()))
	{
	}

	/* The container that moves takes its memory along. */
	anchor(anchor &&other) noexcept : home_(settle(other.peek()))
	{
		if (innermost && innermost->home() != peek())
			innermost->note_arrival(this, &other);
	}

	anchor &operator=(const anchor &other) noexcept
	{
		if (this != &other)
			home_.store(settle(other.peek()), std::memory_order_relaxed);
		return *this;
	}

	/* Choose a home if it has none. NULL if there is none to choose. */
	const void *bind() const noexcept
	{
		return peek() ? peek() : choose();
	}

	const void *home() const
	{
		const void *home = bind();

		if (!home)
			fail_without_home();
		return home;
	}

private:
	const void *peek() const noexcept
	{
		return home_.load(std::memory_order_relaxed);
	}

	const void *settle(const void *home) const noexcept
	{
		if (home)
			return home;
		if (mempool *pool = mempool_of(this))
			return mempool_at(pool, 0);
		if (innermost && !innermost->home())
			innermost->note_arrival(this, nullptr);
		return nullptr;
	}

	const void *choose() const noexcept
	{
		const void *home = innermost ? innermost->home() : home_of(mempool_of(nullptr));

		home_.store(home, std::memory_order_relaxed);
		return home;
	}

	/* Atomic because threads may compare one constant allocator at once. */
	mutable std::atomic<const void *> home_;
};

/* What std::scoped_allocator_adaptor hands to each element that takes an allocator. */
template <class T> struct carrier {
	using value_type = T;
	const void *home;
};

template <class T> inline constexpr bool names_pool = std::is_same_v<T, pool>;
template <class T> inline constexpr bool names_pool<allocator<T>> = true;

template <class T, class... Args> void construct_plainly(T *place, Args &&...args)
{
	if constexpr (std::is_aggregate_v<T> && !std::is_constructible_v<T, Args...>)
		::new (static_cast<void *>(place)) T{ std::forward<Args>(args)... };
	else
		::new (static_cast<void *>(place)) T(std::forward<Args>(args)...);
}

template <class T> inline constexpr bool takes_allocator = std::uses_allocator_v<T, carrier<char>>;
template <class A, class B> inline constexpr bool takes_allocator<std::pair<A, B>> = true;

/* Make a T in the frame's pool, with all its containers in that pool too. */
template <class T, class... Args> void construct(frame &making, T *place, Args &&...args)
{
	if constexpr (takes_allocator<T> && !(names_pool<std::decay_t<Args>> || ...)) {
		std::scoped_allocator_adaptor<carrier<char>> passing(
			carrier<char>{ making.home() });

		passing.construct(place, std::forward<Args>(args)...);
	} else {
		construct_plainly(place, std::forward<Args>(args)...);
	}
	if (!making.has_stray())
		return;
	place->~T();
	if (!making.home())
		fail_without_home();
	fail(EXDEV, "move an object into the pool", {},
	     "its containers have their memory in another; copy it, or make it under an mpool::scope");
}

} // namespace detail

/*
 * Allocates kept blocks in a same-address pool: they outlive this process, and
 * any writer can free them. Making one from a pool that cannot carry them throws.
 */
template <class T> class allocator
{
public:
	using value_type = T;
	/* Assignment copies between pools, so what lies in one stays there. */
	using propagate_on_container_swap = std::true_type;

	allocator() noexcept = default;
	allocator(const pool &where);

	template <class U> allocator(const allocator<U> &other) noexcept : anchor_(other.anchor_)
	{
	}

	/* A container that is about to allocate through a temporary, and has to know where. */
	template <class U, class = std::enable_if_t<!std::is_same_v<T, U>>>
	allocator(allocator<U> &other) noexcept : anchor_(other.anchor_.bind())
	{
	}

	template <class U> allocator(const detail::carrier<U> &outer) : anchor_(outer.home)
	{
		if (!outer.home)
			detail::fail_without_home();
	}

	[[nodiscard]] T *allocate(std::size_t count)
	{
		constexpr std::size_t alignment = alignof(T) > MEMPOOL_MIN_ALIGN ? alignof(T) : 0;
		// NOLINTNEXTLINE(bugprone-sizeof-expression): T may be a pointer
		constexpr std::size_t each = sizeof(T);
		mempool *pool = mempool_of(anchor_.home());

		if (!pool)
			detail::fail(EBADF, "allocate", {}, "the container's pool is not open");
		if (count > SIZE_MAX / each)
			throw std::bad_array_new_length();
		return static_cast<T *>(detail::check_allocated(
			mempool_alloc_flags(pool, alignment, count * each, MEMPOOL_ALLOC_KEPT, 0)));
	}

	void deallocate(T *memory, std::size_t) noexcept
	{
		if (mempool *pool = mempool_of(memory))
			mempool_free(pool, const_cast<std::remove_cv_t<T> *>(memory));
	}

	template <class U, class... Args> void construct(U *place, Args &&...args)
	{
		auto *object = const_cast<std::remove_cv_t<U> *>(place);

		if constexpr (std::is_trivially_destructible_v<U>) {
			detail::construct_plainly(object, std::forward<Args>(args)...);
		} else {
			detail::frame making(anchor_.home());

			detail::construct(making, object, std::forward<Args>(args)...);
		}
	}

	/* A copy belongs where it is made, not where its original is. */
	allocator select_on_container_copy_construction() const noexcept
	{
		return {};
	}

	template <class U> bool operator==(const allocator<U> &other) const noexcept
	{
		return anchor_.bind() == other.anchor_.bind();
	}

	template <class U> bool operator!=(const allocator<U> &other) const noexcept
	{
		return !(*this == other);
	}

private:
	template <class U> friend class allocator;

	detail::anchor anchor_;
};

} // namespace mpool

#endif /* MEMPOOL_CXX_ALLOCATOR_HPP */
