/* SPDX-License-Identifier: MIT */
/* Part of <mempool.hpp>: the owner of a handle. */
#ifndef MEMPOOL_CXX_POOL_HPP
#define MEMPOOL_CXX_POOL_HPP

#include <map>
#include <memory>
#include <optional>

#include <mempool/cxx/object.hpp>

namespace mpool
{

/* How to make a pool. Each field that stays zero has its default. */
struct config : mempool_config {
	config(std::uint32_t pool_flags = 0) noexcept : mempool_config()
	{
		argsz = sizeof(mempool_config);
		flags = pool_flags;
	}
};

/* An entry of an inbox; see struct mempool_message. */
struct delivery {
	mpool::block block;
	std::uint64_t client;
	std::uint64_t tag;
	std::uint32_t state;
};

/*
 * A client of a pool. Its functions are thread-safe, and where they are not
 * described here, <mempool.h> does. All that a process opens of one same-address
 * pool are one client, which ends with the last of them.
 */
class pool
{
public:
	explicit pool(std::string_view name = MEMPOOL_DEFAULT_NAME, unsigned int flags = 0)
		: pool(mempool_open_flags(detail::c_name(name), flags | MEMPOOL_OPEN_REUSE),
		       "open the pool", name)
	{
	}

	/* Open it, making it first if need be. */
	static pool create(std::string_view name, const config &settings = {},
			   unsigned int flags = 0)
	{
		const detail::c_name text(name);
		mempool *handle = mempool_create(text, &settings, flags | MEMPOOL_OPEN_REUSE);

		if (!handle && errno == EEXIST &&
		    !(flags & (MEMPOOL_OPEN_EXCL | MEMPOOL_OPEN_EXACT)))
			detail::fail(
				EEXIST, "create the pool", name,
				"it exists without the --same-address or --isolated that is asked for");
		return pool(handle, "create the pool", name);
	}

	static pool anonymous(const config &settings = {}, unsigned int flags = 0)
	{
		return pool(mempool_create(nullptr, &settings, flags), "create a pool", {});
	}

	static pool from_fd(int fd, unsigned int flags = 0)
	{
		return pool(mempool_open_fd(fd, flags | MEMPOOL_OPEN_REUSE),
			    "open a descriptor's pool", {});
	}

	/* Take over a handle that a C function gave. */
	static pool adopt(mempool *handle)
	{
		return pool(handle, "open a pool", {});
	}

	/* False if there is no such pool. */
	static bool remove(std::string_view name)
	{
		return !is_missing(mempool_remove(detail::c_name(name)), "remove the pool", name);
	}

	/* False once it is closed or moved from. */
	explicit operator bool() const noexcept
	{
		return bool(state_);
	}
	void close() noexcept
	{
		state_.reset();
	}

	mempool *native_handle() const
	{
		if (!state_)
			detail::fail(EBADF, "use the pool", {}, "it is closed, or was moved from");
		return state_->handle.get();
	}

	int fd() const
	{
		return detail::check(mempool_fd(native_handle()), "get the pool's descriptor");
	}
	std::uint64_t client() const
	{
		return mempool_client(native_handle());
	}
	std::uint64_t offset(const void *address) const
	{
		return mempool_offset(native_handle(), address);
	}
	void *at(std::uint64_t offset) const
	{
		return mempool_at(native_handle(), offset);
	}
	void trim() const
	{
		detail::check(mempool_trim(native_handle()), "trim the pool");
	}

	mempool_info info() const
	{
		mempool_info answer;

		detail::check(mempool_get_info(native_handle(), &answer, sizeof(answer)),
			      "read the pool's settings");
		return answer;
	}

	mempool_stats stats() const
	{
		mempool_stats answer;

		detail::check(mempool_get_stats(native_handle(), &answer, sizeof(answer)),
			      "read the pool's counters");
		return answer;
	}

	[[nodiscard]] block alloc(std::size_t size) const
	{
		mempool *handle = native_handle();

		return block(handle, detail::check_allocated(mempool_alloc(handle, size)), size);
	}

	[[nodiscard]] block alloc(std::size_t size, timeout wait, unsigned int flags = 0,
				  std::size_t alignment = 0) const
	{
		mempool *handle = native_handle();

		return block(handle,
			     detail::check_allocated(mempool_alloc_flags(handle, alignment, size,
									 flags, wait.ns())),
			     size);
	}

	/* Empty if the name has not come in time. */
	block lookup(std::string_view name, timeout wait = no_wait, unsigned int flags = 0) const
	{
		block found = hold(name, wait, flags);
		void *data = found.release();

		return data ? block(native_handle(), data,
				    mempool_usable_size(native_handle(), data)) :
			      block();
	}

	/* False if there is no such name. */
	bool unpublish(std::string_view name) const
	{
		return !is_missing(mempool_unpublish(native_handle(), detail::c_name(name)),
				   "unpublish", name);
	}

	void accept(unsigned int depth) const
	{
		detail::check(mempool_accept(native_handle(), depth), "open the inbox");
	}

	/* Nothing if the inbox has stayed empty. */
	std::optional<delivery> receive(timeout wait = forever) const
	{
		mempool_message got;

		if (!mempool_receive(native_handle(), &got, wait.ns()))
			return delivery{ block(native_handle(), got.block, got.size), got.client,
					 got.tag, got.state };
		if (!detail::is_late(errno))
			detail::fail(errno, "receive a block");
		return std::nullopt;
	}

	/*
	 * The object with this name, made from @args if there is none. Of racing
	 * callers one makes it and the others wait. If that one throws or dies, the
	 * next has a turn. The object stays until destroy().
	 */
	template <class T, class... Args>
	T *find_or_construct(std::string_view name, Args &&...args) const
	{
		mempool *handle = native_handle();
		auto make = [&] {
			return detail::object<std::remove_cv_t<T>>::make(
				handle, std::forward<Args>(args)...);
		};

		return open_object<T>(detail::lookup_or_make(handle, name, make), name);
	}

	/* NULL if it has not come in time. A read-only client asks for a const T. */
	template <class T> T *find(std::string_view name, timeout wait = no_wait) const
	{
		block whole = hold(name, wait, std::is_const_v<T> ? 0 : MEMPOOL_WRITABLE);

		return whole ? open_object<T>(std::move(whole), name) : nullptr;
	}

	/* Nobody may use the object any more. Of racing callers, one gets true. */
	template <class T> bool destroy(std::string_view name) const
	{
		block whole = hold(name, no_wait, MEMPOOL_WRITABLE);

		if (!whole)
			return false;
		T *object = detail::object<T>::checked(whole, name);

		if (!take_name(whole, name))
			return false;
		object->~T();
		if (state_->is_isolated) {
			const std::lock_guard guard(state_->lock);

			state_->objects.erase(whole.data());
		}
		return true;
	}

private:
	struct closer {
		void operator()(mempool *handle) const noexcept
		{
			mempool_close(handle);
		}
	};

	struct state {
		std::unique_ptr<mempool, closer> handle;
		bool is_isolated = false;
		/* Guards @objects: in an isolated pool, the holds that let us touch them. */
		std::mutex lock;
		std::map<const void *, block> objects;
	};

	pool(mempool *opened, std::string_view action, std::string_view name)
	{
		std::unique_ptr<mempool, closer> handle(opened);

		if (!handle)
			detail::fail(errno, action, name);
		state_ = std::make_unique<state>();
		state_->handle = std::move(handle);
		state_->is_isolated = info().pool_flags & MEMPOOL_POOL_ISOLATED;
	}

	static bool is_missing(int result, std::string_view action, std::string_view name)
	{
		if (result && errno != ENOENT)
			detail::fail(errno, action, name);
		return result;
	}

	/* A lookup that does not ask for the block's size. */
	block hold(std::string_view name, timeout wait, unsigned int flags) const
	{
		void *found = mempool_lookup_wait(native_handle(), detail::c_name(name), flags,
						  wait.ns());

		if (!found && errno != ENOENT && !detail::is_late(errno))
			detail::fail(errno, "look up", name);
		return block(native_handle(), found, 0);
	}

	/* Elsewhere the name alone holds it, so that destroy() really frees it. */
	template <class T> T *open_object(block whole, std::string_view name) const
	{
		T *object = detail::object<T>::checked(whole, name);

		if (state_->is_isolated) {
			const std::lock_guard guard(state_->lock);
			block &held = state_->objects[whole.data()];

			held = std::move(whole);
		}
		return object;
	}

	/* Remove the name, unless it has gone or is a newer object's by now. */
	bool take_name(const block &whole, std::string_view name) const
	{
		const std::lock_guard guard(
			reinterpret_cast<detail::label *>(whole.data())->naming);

		return hold(name, no_wait, 0).data() == whole.data() && unpublish(name);
	}

	std::unique_ptr<state> state_;
};

namespace detail
{

inline const void *required_home(const pool &where)
{
	const void *home = home_of(where.native_handle());

	if (!home)
		fail_without_home();
	return home;
}

} // namespace detail

template <class T>
allocator<T>::allocator(const pool &where) : anchor_(detail::required_home(where))
{
}

/*
 * While it lasts, this thread's containers that lie outside any pool take their
 * memory from @where. Only a process with several same-address pools needs it.
 */
class scope
{
public:
	explicit scope(const pool &where) : frame_(detail::required_home(where))
	{
	}

private:
	detail::frame frame_;
};

} // namespace mpool

#endif /* MEMPOOL_CXX_POOL_HPP */
