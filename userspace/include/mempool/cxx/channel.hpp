/* SPDX-License-Identifier: MIT */
/*
 * Part of <mempool.hpp>: typed channels. A message is one T, or for T[] any
 * number of them. Its bytes are all that is sent, so C and Python can take part.
 */
#ifndef MEMPOOL_CXX_CHANNEL_HPP
#define MEMPOOL_CXX_CHANNEL_HPP

#include <cstring>

#include <mempool/cxx/pool.hpp>

namespace mpool
{

template <class T> class sender;
template <class T> class receiver;

/* A message that is yet to be sent or, with a const T, one that was received. */
template <class T> class message
{
public:
	using element_type = std::remove_extent_t<T>;

	static_assert(std::is_trivially_copyable_v<element_type>, "a message is only its bytes");
	static_assert(alignof(element_type) <= 64, "a message is aligned to 64 bytes");
	static_assert(!std::extent_v<T>, "use T[] or std::array");

	message() noexcept = default;

	explicit operator bool() const noexcept
	{
		return bool(block_);
	}
	/* For an empty one: the last sender has gone, and nothing waits. */
	bool ended() const noexcept
	{
		return ended_;
	}
	void reset() noexcept
	{
		block_.reset();
	}

	element_type *data() const noexcept
	{
		return reinterpret_cast<element_type *>(block_.data());
	}
	element_type &operator*() const noexcept
	{
		return *data();
	}
	element_type *operator->() const noexcept
	{
		return data();
	}

	/* In elements. */
	std::size_t size() const noexcept
	{
		return block_.size() / sizeof(element_type);
	}
	element_type &operator[](std::size_t index) const noexcept
	{
		return data()[index];
	}
	element_type *begin() const noexcept
	{
		return data();
	}
	element_type *end() const noexcept
	{
		return data() + size();
	}

	/* Of a received one: the sender's tag, and its id. */
	std::uint64_t tag() const noexcept
	{
		return tag_;
	}
	std::uint64_t client() const noexcept
	{
		return client_;
	}

private:
	friend class sender<std::remove_const_t<T>>;
	friend class receiver<std::remove_const_t<T>>;

	explicit message(block bytes, std::uint64_t tag = 0, std::uint64_t client = 0) noexcept
		: block_(std::move(bytes)), tag_(tag), client_(client)
	{
	}

	block block_;
	std::uint64_t tag_ = 0;
	std::uint64_t client_ = 0;
	bool ended_ = false;
};

/* What senders and receivers have in common. <mempool.h> describes the functions. */
class channel
{
public:
	/* False once it is closed or moved from. */
	explicit operator bool() const noexcept
	{
		return bool(handle_);
	}
	void close() noexcept
	{
		handle_.reset();
	}

	mempool_channel *native_handle() const
	{
		if (!handle_)
			detail::fail(ENOTCONN, "use the channel");
		return handle_.get();
	}

	int fd() const
	{
		return detail::check(mempool_channel_fd(native_handle()),
				     "get the channel's descriptor");
	}

	unsigned int peers() const
	{
		return static_cast<unsigned int>(detail::check(
			mempool_channel_peers(native_handle(), 0, 0), "count the channel's peers"));
	}

	/* False if there are still too few. */
	bool wait_for_peers(unsigned int at_least, timeout wait = forever) const
	{
		if (mempool_channel_peers(native_handle(), at_least, wait.ns()) >= 0)
			return true;
		if (!detail::is_late(errno))
			detail::fail(errno, "wait for the channel's peers");
		return false;
	}

	mempool_member_info info() const
	{
		mempool_member_info answer;

		detail::check(mempool_channel_get_info(native_handle(), &answer, sizeof(answer)),
			      "read the channel's figures");
		return answer;
	}

protected:
	channel(const pool &where, std::string_view name, unsigned int flags, unsigned int depth)
		: pool_(where.native_handle()),
		  handle_(mempool_channel_open(pool_, detail::c_name(name), flags, depth))
	{
		if (!handle_)
			detail::fail(errno, "open the channel", name);
	}

	/* Take over a handle from mempool_channel_create(). */
	channel(const pool &where, mempool_channel *handle)
		: pool_(where.native_handle()), handle_(handle)
	{
		if (!handle_)
			detail::fail(errno, "open a channel");
	}

	channel(channel &&) noexcept = default;
	channel &operator=(channel &&) noexcept = default;
	~channel() = default;

	block own(void *data, std::size_t size) const noexcept
	{
		return block(pool_, data, size);
	}

private:
	struct closer {
		void operator()(mempool_channel *handle) const noexcept
		{
			mempool_channel_close(handle);
		}
	};

	mempool *pool_;
	std::unique_ptr<mempool_channel, closer> handle_;
};

template <class T> class sender : public channel
{
public:
	using element_type = typename message<T>::element_type;

	sender(const pool &where, std::string_view name)
		: channel(where, name, MEMPOOL_CHANNEL_SEND, 0)
	{
	}
	sender(const pool &where, mempool_channel *handle) : channel(where, handle)
	{
	}

	/* A message to fill in. What no constructor sets may be an earlier one's. */
	[[nodiscard]] message<T> alloc(timeout wait = no_wait) const
	{
		static_assert(!std::is_array_v<T>, "say how many elements");
		return construct(reserve(1, wait));
	}

	[[nodiscard]] message<T> alloc(std::size_t count, timeout wait = no_wait) const
	{
		static_assert(std::is_array_v<T>, "only a sender<T[]> takes a count");
		return construct(reserve(count, wait));
	}

	/* How many receivers it reached. If it throws, the caller still has @filled. */
	unsigned int send(message<T> &&filled, std::uint64_t tag = 0, timeout wait = forever) const
	{
		if (auto reached = try_send(filled, tag, wait))
			return *reached;
		detail::fail(ETIMEDOUT, "send", {}, "a receiver's queue is full");
	}

	/* Nothing if a queue has stayed full; otherwise it leaves @filled empty. */
	std::optional<unsigned int> try_send(message<T> &filled, std::uint64_t tag = 0,
					     timeout wait = no_wait) const
	{
		int reached = mempool_channel_send(native_handle(), filled.data(),
						   filled.block_.size(), tag, wait.ns());

		if (reached >= 0) {
			filled.block_.release();
			return static_cast<unsigned int>(reached);
		}
		if (!detail::is_late(errno))
			detail::fail(errno, "send");
		return std::nullopt;
	}

	/* Send a copy. It waits for memory, and then again for the queues. */
	unsigned int send(const element_type &value, std::uint64_t tag = 0,
			  timeout wait = forever) const
	{
		message<T> copy = reserve(1, wait);

		std::memcpy(static_cast<void *>(copy.data()), std::addressof(value), sizeof(value));
		return send(std::move(copy), tag, wait);
	}

private:
	message<T> reserve(std::size_t count, timeout wait) const
	{
		const std::size_t size = count * sizeof(element_type);

		if (count > SIZE_MAX / sizeof(element_type))
			throw std::bad_array_new_length();
		return message<T>(own(detail::check_allocated(mempool_channel_alloc(
					      native_handle(), size, wait.ns())),
				      size));
	}

	static message<T> construct(message<T> raw)
	{
		std::uninitialized_default_construct(raw.begin(), raw.end());
		return raw;
	}
};

template <class T> class receiver : public channel
{
public:
	using element_type = typename message<const T>::element_type;

	/* @flags is 0 or MEMPOOL_CHANNEL_LATEST. */
	receiver(const pool &where, std::string_view name, unsigned int depth = 0,
		 unsigned int flags = 0)
		: channel(where, name, MEMPOOL_CHANNEL_RECEIVE | flags, depth)
	{
	}

	receiver(const pool &where, mempool_channel *handle) : channel(where, handle)
	{
	}

	/*
	 * Empty if none has come in time, or once when the last sender has gone. A
	 * message whose length does not fit the type is dropped, with EBADMSG.
	 */
	message<const T> receive(timeout wait = forever) const
	{
		mempool_message got;

		if (mempool_channel_receive(native_handle(), &got, wait.ns()))
			return nothing(errno);
		block bytes = own(got.block, got.size);

		if (std::is_array_v<T> ? got.size % sizeof(element_type) != 0 :
					 got.size != sizeof(element_type))
			refuse(got.size);
		return message<const T>(std::move(bytes), got.tag, got.client);
	}

private:
	static message<const T> nothing(int error)
	{
		message<const T> none;

		if (error != EPIPE && !detail::is_late(error))
			detail::fail(error, "receive");
		none.ended_ = error == EPIPE;
		return none;
	}

	[[noreturn]] static void refuse(std::size_t length)
	{
		detail::fail(EBADMSG, "receive", {},
			     "the message has " + std::to_string(length) +
				     " bytes, but this type has " +
				     std::to_string(sizeof(element_type)));
	}
};

} // namespace mpool

#endif /* MEMPOOL_CXX_CHANNEL_HPP */
