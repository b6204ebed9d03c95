/* SPDX-License-Identifier: MIT */
/* Part of <mempool.hpp>: the owner of a block. */
#ifndef MEMPOOL_CXX_BLOCK_HPP
#define MEMPOOL_CXX_BLOCK_HPP

#include <cstddef>
#include <utility>

#include <mempool/cxx/base.hpp>

namespace mpool
{

/* One hold on a block. A forked child holds nothing, so its copy frees nothing. */
class block
{
public:
	block() noexcept = default;

	/* Take over a hold that a C function gave. */
	block(mempool *pool, void *data, std::size_t size) noexcept
		: pool_(pool), data_(data), size_(size), client_(mempool_client(pool))
	{
	}

	block(block &&other) noexcept
		: pool_(other.pool_), data_(std::exchange(other.data_, nullptr)),
		  size_(std::exchange(other.size_, 0)), client_(other.client_)
	{
	}

	block &operator=(block &&other) noexcept
	{
		block taken(std::move(other));

		std::swap(pool_, taken.pool_);
		std::swap(data_, taken.data_);
		std::swap(size_, taken.size_);
		std::swap(client_, taken.client_);
		return *this;
	}

	~block()
	{
		reset();
	}

	explicit operator bool() const noexcept
	{
		return data_;
	}
	std::byte *data() const noexcept
	{
		return static_cast<std::byte *>(data_);
	}
	/* What was asked for; of a block from another client, all that it has. */
	std::size_t size() const noexcept
	{
		return size_;
	}

	std::uint64_t offset() const noexcept
	{
		return data_ ? mempool_offset(pool_, data_) : MEMPOOL_NO_OFFSET;
	}

	void reset() noexcept
	{
		if (is_held())
			mempool_free(pool_, data_);
		release();
	}

	/* The caller takes over the hold. */
	void *release() noexcept
	{
		size_ = 0;
		return std::exchange(data_, nullptr);
	}

	/* Each of these changes nothing if it throws. <mempool.h> describes them. */

	void resize(std::size_t size)
	{
		data_ = detail::check_allocated(mempool_realloc(holder(), data_, size));
		size_ = size;
	}

	/* Leaves this empty. */
	void give(std::uint64_t client, std::uint64_t tag = 0)
	{
		detail::check(mempool_give(holder(), data_, client, tag), "give a block");
		release();
	}

	void share(std::uint64_t client, std::uint64_t tag = 0, unsigned int flags = 0) const
	{
		detail::check(mempool_share(holder(), data_, client, tag, flags), "share a block");
	}

	void publish(std::string_view name, unsigned int flags = 0) const
	{
		detail::check(mempool_publish(holder(), detail::c_name(name), data_, flags),
			      "publish", name);
	}

	void seal() const
	{
		detail::check(mempool_seal(holder(), data_), "seal a block");
	}

	/* Leaves this empty. Returns the block, which any writer may free. */
	void *keep()
	{
		detail::check(mempool_keep(holder(), data_), "keep a block");
		return release();
	}

private:
	bool is_held() const noexcept
	{
		return data_ && mempool_client(pool_) == client_;
	}

	mempool *holder() const
	{
		if (!is_held())
			detail::fail(EPERM, "use a block", {},
				     "it is empty, or is the parent process's");
		return pool_;
	}

	mempool *pool_ = nullptr;
	void *data_ = nullptr;
	std::size_t size_ = 0;
	std::uint64_t client_ = 0;
};

} // namespace mpool

#endif /* MEMPOOL_CXX_BLOCK_HPP */
