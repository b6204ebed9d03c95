/* SPDX-License-Identifier: MIT */
/* Part of <mempool.hpp>: timeouts, names and errors. */
#ifndef MEMPOOL_CXX_BASE_HPP
#define MEMPOOL_CXX_BASE_HPP

#include <cerrno>
#include <chrono>
#include <cstdint>
#include <new>
#include <string>
#include <string_view>
#include <system_error>

#include <mempool.h>

namespace mpool
{

/* How long to wait: any duration or time point of std::chrono. */
class timeout
{
public:
	template <class Rep, class Period>
	constexpr timeout(std::chrono::duration<Rep, Period> time) noexcept
		: ns_(clamp(nanoseconds(time).count()))
	{
	}

	template <class Clock, class Duration>
	timeout(std::chrono::time_point<Clock, Duration> deadline)
		: timeout(nanoseconds(deadline.time_since_epoch()) -
			  nanoseconds(Clock::now().time_since_epoch()))
	{
	}

	/* As the C functions take it. */
	constexpr std::int64_t ns() const noexcept
	{
		return ns_;
	}

private:
	/* Not an integer, so that no duration overflows on its way here. */
	using nanoseconds = std::chrono::duration<long double, std::nano>;

	static constexpr std::int64_t clamp(long double ns) noexcept
	{
		if (ns >= 0x1p62L)
			return MEMPOOL_FOREVER;
		if (ns >= 1)
			return static_cast<std::int64_t>(ns);
		return ns > 0 ? 1 : 0;
	}

	std::int64_t ns_;
};

inline constexpr timeout no_wait = std::chrono::seconds::zero();
inline constexpr timeout forever = std::chrono::seconds::max();

namespace detail
{

class no_room : public std::bad_alloc
{
public:
	explicit no_room(const char *why) noexcept : why_(why)
	{
	}
	const char *what() const noexcept override
	{
		return why_;
	}

private:
	const char *why_;
};

/* For the numbers whose usual words would mislead. */
inline const char *cause_of(int error) noexcept
{
	switch (error) {
	case ENODEV:
		return "the module is not loaded";
	case EADDRINUSE:
		return "its address is taken in this process, perhaps by a handle with fewer rights";
	case EADDRNOTAVAIL:
		return "there are no addresses for a --same-address pool of that max";
	case EXFULL:
		return "the inbox is full";
	case ECONNREFUSED:
		return "the receiver accepts no blocks";
	case EROFS:
		return "the block is sealed";
	case ESRCH:
		return "there is no such client";
	case ENOTCONN:
		return "the channel is closed, or is the parent process's";
	case ETOOMANYREFS:
		return "the pool has reached pool_max_names";
	default:
		return nullptr;
	}
}

[[noreturn]] inline void fail(int error, std::string_view action, std::string_view name = {},
			      std::string_view cause = {})
{
	std::string text = "mempool: cannot ";

	text += action;
	if (!name.empty())
		text.append(" '").append(name).append("'");
	if (cause.empty() && cause_of(error))
		cause = cause_of(error);
	if (!cause.empty())
		text.append(": ").append(cause);
	throw std::system_error(error, std::generic_category(), text);
}

[[noreturn]] inline void fail_to_allocate(int error)
{
	switch (error) {
	case ENOMEM:
	case ETIMEDOUT:
		throw no_room("mempool: no room in the pool, the cgroup or the machine");
	case EDQUOT:
		throw no_room("mempool: this client's quota is spent");
	case EFBIG:
		throw no_room("mempool: the user has reached user_max_bytes");
	case ENOBUFS:
		throw no_room("mempool: the pool has reached pool_max_blocks");
	default:
		fail(error, "allocate");
	}
}

inline int check(int result, std::string_view action, std::string_view name = {})
{
	if (result < 0)
		fail(errno, action, name);
	return result;
}

inline void *check_allocated(void *block)
{
	if (!block)
		fail_to_allocate(errno);
	return block;
}

inline bool is_late(int error) noexcept
{
	return error == EAGAIN || error == ETIMEDOUT;
}

/* A name with a NUL at its end, and none before. */
class c_name
{
public:
	explicit c_name(std::string_view name)
	{
		if (name.size() >= sizeof(text_))
			fail(ENAMETOOLONG, "use the name", name);
		if (name.find('\0') != name.npos)
			fail(EINVAL, "use a name with a NUL in it");
		name.copy(text_, name.size());
	}

	operator const char *() const noexcept
	{
		return text_;
	}

private:
	char text_[MEMPOOL_NAME_SIZE] = {};
};

} // namespace detail
} // namespace mpool

#endif /* MEMPOOL_CXX_BASE_HPP */
