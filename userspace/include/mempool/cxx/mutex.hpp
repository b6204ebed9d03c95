/* SPDX-License-Identifier: MIT */
/* Part of <mempool.hpp>: a mutex for objects in a pool. */
#ifndef MEMPOOL_CXX_MUTEX_HPP
#define MEMPOOL_CXX_MUTEX_HPP

#include <ctime>
#include <mutex>
#include <pthread.h>

#include <mempool/cxx/base.hpp>

namespace mpool
{

/*
 * A std::timed_mutex that processes share. If its owner dies, the next one gets
 * it all the same, and owner_died() is true until somebody says that what it
 * guards is in order again. So a death during the repair is not missed.
 */
class mutex
{
public:
	mutex()
	{
		pthread_mutexattr_t kind;
		int error;

		pthread_mutexattr_init(&kind);
		pthread_mutexattr_settype(&kind, PTHREAD_MUTEX_ERRORCHECK);
		error = pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED);
		if (!error)
			error = pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
		if (!error)
			error = pthread_mutex_init(&mutex_, &kind);
		pthread_mutexattr_destroy(&kind);
		if (error)
			detail::fail(error, "make a mutex");
	}

	mutex(const mutex &) = delete;
	mutex &operator=(const mutex &) = delete;
	~mutex()
	{
		pthread_mutex_destroy(&mutex_);
	}

	void lock()
	{
		acquired(pthread_mutex_lock(&mutex_));
	}

	bool try_lock()
	{
		int error = pthread_mutex_trylock(&mutex_);

		return error != EDEADLK && acquired(error);
	}

	bool try_lock_for(timeout wait)
	{
		if (wait.ns() == MEMPOOL_FOREVER)
			return acquired(pthread_mutex_lock(&mutex_));
		return wait.ns() ? acquired(lock_within(wait.ns())) : try_lock();
	}

	bool try_lock_until(timeout deadline)
	{
		return try_lock_for(deadline);
	}
	void unlock() noexcept
	{
		pthread_mutex_unlock(&mutex_);
	}

	/* Only the owner may call these two. */
	bool owner_died() const noexcept
	{
		return owner_died_;
	}
	void mark_consistent() noexcept
	{
		owner_died_ = false;
	}

private:
	static std::timespec after(clockid_t clock, std::int64_t ns) noexcept
	{
		std::timespec time;

		clock_gettime(clock, &time);
		ns += time.tv_nsec;
		time.tv_sec += static_cast<std::time_t>(ns / std::nano::den);
		time.tv_nsec = static_cast<long>(ns % std::nano::den);
		return time;
	}

	int lock_within(std::int64_t ns) noexcept
	{
#if __GLIBC__ * 100 + __GLIBC_MINOR__ >= 230
		std::timespec deadline = after(CLOCK_MONOTONIC, ns);

		return pthread_mutex_clocklock(&mutex_, CLOCK_MONOTONIC, &deadline);
#else
		std::timespec deadline = after(CLOCK_REALTIME, ns);

		return pthread_mutex_timedlock(&mutex_, &deadline);
#endif
	}

	bool acquired(int error)
	{
		if (error == EOWNERDEAD) {
			owner_died_ = true;
			error = pthread_mutex_consistent(&mutex_);
		}
		if (error && error != EBUSY && error != ETIMEDOUT)
			detail::fail(error, "lock a mutex");
		return !error;
	}

	pthread_mutex_t mutex_;
	bool owner_died_ = false;
};

} // namespace mpool

#endif /* MEMPOOL_CXX_MUTEX_HPP */
