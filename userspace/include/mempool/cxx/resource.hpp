/* SPDX-License-Identifier: MIT */
/* Part of <mempool.hpp>: a pool for the containers of std::pmr. */
#ifndef MEMPOOL_CXX_RESOURCE_HPP
#define MEMPOOL_CXX_RESOURCE_HPP

#include <mempool/cxx/pool.hpp>

/* libc++ has it from version 16. */
#if __has_include(<memory_resource>)
#include <memory_resource>

namespace mpool
{

/*
 * Allocates blocks that this client holds, in any pool. Others can be given the
 * bytes, but not the container: it points to this object.
 */
class memory_resource : public std::pmr::memory_resource
{
public:
	explicit memory_resource(const pool &where) : pool_(where.native_handle())
	{
	}

private:
	void *do_allocate(std::size_t size, std::size_t alignment) override
	{
		return detail::check_allocated(
			alignment <= MEMPOOL_MIN_ALIGN ?
				mempool_alloc(pool_, size) :
				mempool_aligned_alloc(pool_, alignment, size));
	}

	void do_deallocate(void *memory, std::size_t, std::size_t) override
	{
		mempool_free(pool_, memory);
	}

	bool do_is_equal(const std::pmr::memory_resource &other) const noexcept override
	{
#ifdef __cpp_rtti
		const auto *ours = dynamic_cast<const memory_resource *>(&other);

		return ours && ours->pool_ == pool_;
#else
		return this == &other;
#endif
	}

	mempool *pool_;
};

} // namespace mpool

#endif
#endif /* MEMPOOL_CXX_RESOURCE_HPP */
