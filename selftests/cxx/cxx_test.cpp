// SPDX-License-Identifier: MIT
/* <mempool.hpp>. One file, since each costs seconds to compile, twice. */
#include <dlfcn.h>
#include <poll.h>
#include <thread>

#include "harness.hpp"

using strings = mpool::vector<mpool::string>;
using table = mpool::map<mpool::string, mpool::string>;

/* Takes no allocator. */
struct record {
	mpool::string name;
	mpool::vector<int> values;
};

struct guarded_table {
	mpool::mutex mutex;
	table entries;
	std::atomic<int> waiting{ 0 };
};

struct point {
	int x, y;
};

template <class T>
constexpr bool is_move_only =
	std::is_nothrow_move_constructible_v<T> &&std::is_nothrow_move_assignable_v<T> &&
	!std::is_copy_constructible_v<T>;

static_assert(is_move_only<mpool::pool> && is_move_only<mpool::block> &&
	      is_move_only<mpool::message<point>> && is_move_only<mpool::sender<point>> &&
	      is_move_only<mpool::receiver<point>>);
static_assert(std::is_nothrow_move_constructible_v<record>);
static_assert(mpool::timeout(1500us).ns() == 1500000 && mpool::timeout(0.5s).ns() == 500000000 &&
	      mpool::timeout(0.1ns).ns() == 1 && !mpool::timeout(-1s).ns() &&
	      mpool::timeout(std::chrono::hours::max()).ns() == MEMPOOL_FOREVER);

constexpr char long_text[] = "too long to lie in a string's own bytes";
constexpr auto same_address = MEMPOOL_POOL_SAME_ADDRESS;

static std::string text_of(int number)
{
	return long_text + std::to_string(number);
}

static mpool::pool named_pool(const char *name, unsigned int flags = same_address)
{
	return mpool::pool::create(name, flags | MEMPOOL_POOL_TRANSIENT, MEMPOOL_OPEN_EXCL);
}

static mpool::pool small_pool()
{
	mpool::config settings(same_address);

	settings.max = 1 << 20;
	return mpool::pool::anonymous(settings);
}

static bool is_empty(const mpool::pool &pool)
{
	const mempool_stats stats = pool.stats();

	return !stats.used_blocks && !stats.kept_blocks && !stats.names && !stats.refused_frees &&
	       !mempool_check(pool.native_handle(), nullptr, 0);
}

static bool lies_in(const mpool::pool &pool, const void *address)
{
	return pool.offset(address) != MEMPOOL_NO_OFFSET;
}

static std::string beside_me(const char *name)
{
	char path[4096] = {};

	CHECK(readlink("/proc/self/exe", path, sizeof(path) - 1) > 0);
	return std::string(path, std::strrchr(path, '/') + 1) + name;
}

/* Pools and blocks. */

TEST(errors_name_their_cause)
{
	mpool::pool pool = named_pool("cxx", 0), taker = std::move(pool);

	REFUSED(ENOENT, "open the pool 'cxx-none'", mpool::pool("cxx-none"));
	REFUSED(EINVAL, "'a/b'", mpool::pool("a/b"));
	REFUSED(ENAMETOOLONG, "name", mpool::pool(std::string(64, 'a')));
	REFUSED(EINVAL, "NUL", mpool::pool(std::string_view("cxx\0x", 5)));
	REFUSED(EEXIST, "--same-address", mpool::pool::create("cxx", same_address));
	REFUSED(EBADF, "moved from", pool.stats());
	REFUSED(EPERM, "empty", mpool::block().seal());
	CHECK(taker && !pool && !mpool::pool::remove("cxx-none"));
	CHECK(mpool::pool::remove("cxx"));
}

TEST(a_block_is_freed_once_by_its_last_owner)
{
	auto pool = mpool::pool::anonymous();
	mpool::block one = pool.alloc(100), other = pool.alloc(200);

	std::memset(one.data(), 7, one.size());
	other = std::move(one);
	CHECK(!one && other.size() == 100 && pool.stats().used_blocks == 1);
	other.resize(1 << 20);
	CHECK(other.data()[99] == std::byte(7) && pool.at(other.offset()) == other.data());
	CHECK(!reap(spawn([&] {
		REFUSED(EPERM, "parent", other.seal());
		other.reset();
	})));
	CHECK(pool.stats().used_blocks == 1);
	other = pool.alloc(10, mpool::no_wait, MEMPOOL_ALLOC_ZERO, 4096);
	CHECK(other.offset() % 4096 == 0 && other.data()[9] == std::byte(0));
	other.reset();
	CHECK(is_empty(pool));
}

TEST(blocks_pass_through_inboxes_and_names)
{
	auto giver = named_pool("cxx", 0);
	mpool::pool taker("cxx");
	mpool::block block = giver.alloc(64);

	block.data()[0] = std::byte(5);
	REFUSED(ECONNREFUSED, "accepts no blocks", block.give(taker.client()));
	taker.accept(4);
	CHECK(!taker.receive(1ms) && !taker.lookup("b", 1ms));
	block.publish("b");
	block.give(taker.client(), 9);
	auto got = taker.receive();

	CHECK(!block && got->tag == 9 && got->client == giver.client());
	CHECK(got->block.data()[0] == std::byte(5));
	CHECK(taker.lookup("b").size() == got->block.size());
	CHECK(giver.unpublish("b") && !giver.unpublish("b"));
	got.reset();
	CHECK(is_empty(giver));
}

TEST(full_is_bad_alloc_and_loses_nothing)
{
	auto pool = small_pool();
	auto *list = pool.find_or_construct<strings>("list", 1, long_text);

	THROWS(std::bad_alloc, (void)pool.alloc(2 << 20));
	THROWS(std::bad_alloc, (void)pool.alloc(1 << 20, 1ms));
	THROWS(std::bad_alloc, (void)mpool::allocator<long>().allocate(SIZE_MAX / 4));
	THROWS(std::bad_alloc, (void)mpool::sender<char[]>(pool, "c").alloc(2 << 20));
	THROWS(std::bad_alloc, for (;;) list->emplace_back(10000, 'x'));
	CHECK(list->size() > 10 && list->front() == long_text);
	CHECK(pool.destroy<strings>("list") && is_empty(pool));
}

TEST(a_same_address_pool_can_be_opened_twice)
{
	auto first = named_pool("cxx");
	mpool::pool second("cxx"), reader("cxx", MEMPOOL_OPEN_READ_ONLY);
	auto *text = first.find_or_construct<mpool::string>("text", long_text);

	CHECK(second.client() == first.client());
	CHECK(!mempool_open("cxx") && errno == EADDRINUSE);
	CHECK(!reap(
		spawn([&] { mpool::pool("cxx").find<mpool::string>("text")->append(100, 'x'); })));
	first.close();
	reader.close();
	text->append(1000, 'y');
	CHECK(text->size() == std::strlen(long_text) + 1100);
	CHECK(mempool_of(text) == second.native_handle() && !mempool_of(&text));
	second.close();
	CHECK(!mempool_of(text) && !mempool_of(nullptr));
	REFUSED(ENOENT, "cxx", mpool::pool("cxx"));
}

TEST(a_reader_finds_objects_and_changes_nothing)
{
	auto pool = named_pool("cxx");

	pool.find_or_construct<table>("table")->emplace(long_text, long_text);
	CHECK(!reap(spawn([&] {
		const int fd = dup(pool.fd());

		pool.close();
		auto reader = mpool::pool::from_fd(fd, MEMPOOL_OPEN_READ_ONLY);

		CHECK(reader.find<const table>("table")->find(long_text)->second == long_text);
		REFUSED(EACCES, "'table'", reader.find<table>("table"));
		REFUSED(EADDRINUSE, "fewer rights", mpool::pool("cxx"));
	})));
}

/* Containers. */

TEST(containers_nest_and_outlive_their_maker)
{
	using index = mpool::unordered_map<mpool::string, mpool::map<int, mpool::vector<record>>>;
	auto pool = mpool::pool::anonymous(same_address);

	CHECK(reap(spawn([&] {
		      auto &made = *pool.find_or_construct<index>("index");

		      for (int i = 0; i < 300; i++)
			      made[text_of(i % 50).c_str()][i % 2].push_back(
				      { long_text, { i, 1, 2 } });
		      raise(SIGKILL);
	      })) == SIGKILL);
	auto &found = *pool.find<index>("index");
	record &last = found.at(text_of(49).c_str()).at(1).back();

	CHECK(found.size() == 50 && last.name == long_text && last.values[0] == 299);
	last.values.resize(100000);
	found.erase(text_of(3).c_str());
	CHECK(pool.destroy<index>("index") && is_empty(pool));
}

TEST(any_kind_of_string_is_a_key)
{
	auto pool = mpool::pool::anonymous(same_address);
	const std::string key = long_text;
	table sorted{ { long_text, "a" } };
	std::unordered_map<mpool::string, int> plain{ { long_text, 1 } };
	const mpool::unordered_map<mpool::string, int> hashed{ { long_text, 1 } };
	const auto before = pool.stats().allocs;

	CHECK(sorted.count(key) && sorted.count(long_text) && sorted.count(std::string_view(key)));
	CHECK(sorted.begin()->first == key && key != sorted.begin()->second);
#if __cplusplus >= 202002L
	CHECK(hashed.contains(key));
#endif
	CHECK(pool.stats().allocs == before);
	CHECK(plain.at(long_text) == 1 && hashed.at(long_text) == 1);
	CHECK(!sorted.emplace(key, key).second);
}

TEST(elements_are_aligned)
{
	struct alignas(512) wide {
		char byte;
	};
	auto pool = mpool::pool::anonymous(same_address);

	for (int i = 1; i < 6; i++) {
		CHECK(pool.offset(pool.find_or_construct<wide>("w" + std::to_string(i))) % 512 ==
		      0);
		CHECK(pool.offset(pool.find_or_construct<mpool::vector<wide>>(
					      "v" + std::to_string(i), i)
					  ->data()) %
			      512 ==
		      0);
	}
}

TEST(a_pool_that_cannot_carry_containers_names_the_setting)
{
	for (unsigned int flags : { 0, MEMPOOL_POOL_ISOLATED | same_address, 0 }) {
		auto pool = mpool::pool::anonymous(flags);
		static mpool::pool other = mpool::pool::anonymous();

		REFUSED(EINVAL, "--same-address", pool.find_or_construct<table>("t"));
		REFUSED(EINVAL, "--same-address", pool.find_or_construct<record>("t"));
		REFUSED(EINVAL, "--same-address", pool.find_or_construct<guarded_table>("t"));
		REFUSED(EINVAL, "--same-address",
			pool.find_or_construct<mpool::string>("t", long_text));
		REFUSED(EINVAL, "--same-address", mpool::allocator<int>{ pool });
		if (!mempool_of(nullptr))
			REFUSED(EINVAL, "--same-address", (void)mpool::string(long_text));
		CHECK(is_empty(pool));
		/* It must not make do with this one. */
		other = mpool::pool::anonymous(same_address);
	}
}

TEST(what_lies_in_a_pool_has_its_memory_there)
{
	auto oldest = mpool::pool::anonymous(same_address),
	     pool = mpool::pool::anonymous(same_address);
	auto &entries = *pool.find_or_construct<table>("table");
	auto &hashed = *pool.find_or_construct<mpool::unordered_map<int, strings>>("hashed");
	auto &maybe = *pool.find_or_construct<std::optional<mpool::string>>("maybe");
	auto &list = *pool.find_or_construct<strings>("list", mpool::allocator<char>(pool));

	entries[long_text] = mpool::string(long_text);
	entries.insert({ text_of(1).c_str(), long_text });
	for (int i = 0; i < 100; i++)
		hashed.emplace(i, strings{ long_text });
	maybe.emplace(long_text);
	list = strings{ long_text, long_text };
	list.insert(list.begin(), mpool::string(long_text));
	list.shrink_to_fit();
	CHECK(is_empty(oldest));

	mpool::string copy = list[0], taken = std::move(list[1]);

	CHECK(lies_in(oldest, copy.data()) && lies_in(pool, taken.data()));
	strings().swap(list);
	list.emplace_back(long_text);
	CHECK(lies_in(pool, list.data()) && lies_in(pool, list[0].data()));
}

TEST(a_structure_cannot_bring_another_pools_memory_along)
{
	auto oldest = mpool::pool::anonymous(same_address),
	     pool = mpool::pool::anonymous(same_address);
	auto &records = *pool.find_or_construct<mpool::vector<record>>("records");

	records.push_back({ "short", {} });
	REFUSED(EXDEV, "mpool::scope", records.push_back({ long_text, {} }));
	REFUSED(EXDEV, "mpool::scope",
		pool.find_or_construct<record>("r", record{ long_text, {} }));
	{
		const record original{ long_text, { 1 } };

		records.push_back(original);
	}
	{
		const mpool::scope in(pool);

		records.push_back({ long_text, { 2 } });
	}
	records[0].name = long_text;
	CHECK(records.size() == 3 && is_empty(oldest));
	oldest.close();
	records.push_back({ long_text, { 3 } });
	CHECK(pool.destroy<mpool::vector<record>>("records") && is_empty(pool));
}

TEST(threads_use_containers_while_pools_come_and_go)
{
	auto pool = mpool::pool::anonymous(same_address);
	std::atomic<bool> done{ false };
	std::thread opener([&] {
		while (!done)
			small_pool().find_or_construct<strings>("list", 2, long_text);
	});

	for (int i = 0; i < 500; i++) {
		const strings list(3, long_text);

		CHECK(lies_in(pool, list[2].data()));
	}
	done = true;
	opener.join();
	CHECK(is_empty(pool));
}

TEST(a_shared_object_uses_the_programs_pools)
{
	auto pool = named_pool("cxx");
	auto *list = pool.find_or_construct<strings>("list");
	void *plugin = dlopen(beside_me("cxx_plugin.so").c_str(), RTLD_NOW | RTLD_LOCAL);

	CHECK(plugin);
	reinterpret_cast<void (*)(const char *, strings *)>(dlsym(plugin, "append"))("cxx", list);
	CHECK(!dlclose(plugin) && list->at(0)[39] == 'a' && list->at(1)[39] == 'b');
	CHECK(pool.destroy<strings>("list") && is_empty(pool));
}

TEST(a_memory_resource_ends_with_its_process)
{
	auto pool = mpool::pool::anonymous(), another = mpool::pool::anonymous();
	mpool::memory_resource resource(pool);

	CHECK(resource == mpool::memory_resource(pool) &&
	      resource != mpool::memory_resource(another));
	CHECK(!reap(spawn([&] {
		std::pmr::vector<std::pmr::string> list(100, long_text, &resource);

		CHECK(lies_in(pool, list[99].data()) && pool.stats().used_blocks == 101);
		list.resize(1);
		CHECK(pool.stats().used_blocks == 2);
		CHECK(pool.offset(resource.allocate(8, 1024)) % 1024 == 0);
		_exit(0);
	})));
	CHECK(is_empty(pool));
}

/* Named objects. */

struct counted {
	explicit counted(std::atomic<int> *how_many) : count(how_many)
	{
		++*count;
		usleep(20000);
		is_whole = true;
	}

	~counted()
	{
		--*count;
	}

	std::atomic<int> *count;
	bool is_whole = false;
};

TEST(racing_callers_make_one_object_and_destroy_it_once)
{
	auto pool = mpool::pool::anonymous(same_address);
	auto *alive = pool.find_or_construct<std::atomic<int>>("alive", 0);
	auto *winners = pool.find_or_construct<std::atomic<int>>("winners", 0);
	auto race = [](auto work) {
		auto two_threads = [&] {
			std::thread other(work);

			work();
			other.join();
		};

		for (pid_t racer : { spawn(two_threads), spawn(two_threads), spawn(two_threads) })
			CHECK(!reap(racer));
	};

	race([&] { CHECK(pool.find_or_construct<counted>("one", alive)->is_whole); });
	CHECK(*alive == 1);
	race([&] { *winners += pool.destroy<counted>("one"); });
	CHECK(*alive == 0 && *winners == 1 && !pool.find<counted>("one"));
}

struct stalling {
	explicit stalling(bool stall)
	{
		if (stall)
			raise(SIGSTOP);
		is_whole = true;
	}

	bool is_whole = false;
};

TEST(a_makers_death_leaves_nothing_half_made)
{
	auto pool = mpool::pool::anonymous();
	const pid_t maker = spawn([&] { pool.find_or_construct<stalling>("one", true); });

	CHECK(waitpid(maker, nullptr, WUNTRACED) == maker);
	CHECK(!pool.find<stalling>("one", 1ms));
	const pid_t next =
		spawn([&] { CHECK(pool.find_or_construct<stalling>("one", false)->is_whole); });

	await_sleep(next);
	kill(maker, SIGKILL);
	CHECK(pool.find<stalling>("one", patience)->is_whole);
	CHECK(reap(maker) == SIGKILL && !reap(next));
	CHECK(pool.destroy<stalling>("one") && is_empty(pool));
}

TEST(a_constructors_exception_reaches_the_caller_and_frees_the_name)
{
	struct failing {
		mpool::string text = long_text;

		failing()
		{
			throw 7;
		}
	};
	auto pool = mpool::pool::anonymous(same_address);

	THROWS(int, pool.find_or_construct<failing>("one"));
	CHECK(is_empty(pool));
	CHECK(pool.find_or_construct<point>("one", 1, 2)->y == 2);
	CHECK(pool.find_or_construct<point>("one", 3, 4)->y == 2);
}

TEST(another_type_is_refused)
{
	auto pool = mpool::pool::anonymous();

	pool.find_or_construct<point>("point");
	pool.alloc(1, mpool::no_wait, MEMPOOL_ALLOC_ZERO).publish("plain", MEMPOOL_WRITABLE);
	REFUSED(EINVAL, "size 8 and alignment 4, but this type has 4 and 4",
		pool.find<int>("point"));
	REFUSED(EINVAL, "this type has 8 and 8", pool.find_or_construct<double>("point"));
	REFUSED(EINVAL, "'point'", pool.destroy<char>("point"));
	REFUSED(EINVAL, "plain block", pool.find<point>("plain"));
	CHECK(pool.destroy<point>("point") && !pool.destroy<point>("point"));
	CHECK(pool.unpublish("plain") && is_empty(pool));
}

TEST(an_isolated_pool_has_plain_objects)
{
	auto pool = mpool::pool::anonymous(MEMPOOL_POOL_ISOLATED);
	auto *made = pool.find_or_construct<point>("point", 1, 2);

	CHECK(!reap(spawn([&] { pool.find<point>("point")->x = 5; })));
	CHECK(pool.find<const point>("point")->x == 5);
	made->y++;
	CHECK(pool.destroy<point>("point") && is_empty(pool));
}

/* The mutex. */

TEST(a_mutex_tells_of_its_owners_death_until_the_repair_is_done)
{
	auto pool = mpool::pool::anonymous();
	auto &mutex = *pool.find_or_construct<mpool::mutex>("mutex");
	const pid_t owner = spawn([&] {
		mutex.lock();
		CHECK(!mutex.owner_died());
		raise(SIGSTOP);
	});

	CHECK(waitpid(owner, nullptr, WUNTRACED) == owner);
	CHECK(!mutex.try_lock() && !mutex.try_lock_for(1ms));
	CHECK(!mutex.try_lock_until(std::chrono::steady_clock::now() + 1ms));
	const pid_t careless = spawn([&] {
		const std::lock_guard guard(mutex);

		CHECK(mutex.owner_died());
	});

	await_sleep(careless);
	kill(owner, SIGKILL);
	CHECK(reap(owner) == SIGKILL && !reap(careless));
	std::unique_lock lock(mutex, patience);

	CHECK(lock && mutex.owner_died() && !mutex.try_lock());
	REFUSED(EDEADLK, "mutex", mutex.lock());
	mutex.mark_consistent();
	lock.unlock();
	CHECK(lock.try_lock() && !mutex.owner_died());
}

/* Programs that start apart. */

constexpr int rounds = 300;

/* Adds its own keys, changes and erases the other's, and dies with the mutex. */
static void share_table(int me)
{
	mpool::pool pool("cxx");
	auto &shared = *pool.find_or_construct<guarded_table>("table");

	for (int i = 0; i < rounds; i++) {
		const std::lock_guard guard(shared.mutex);

		shared.entries.emplace(text_of(2 * i + me), text_of(me));
	}
	for (shared.waiting++; shared.waiting < 2;)
		usleep(1000);
	for (int i = 0; i < rounds; i++) {
		const std::lock_guard guard(shared.mutex);
		const auto theirs = shared.entries.find(text_of(2 * i + !me));

		CHECK(theirs->second == text_of(!me));
		if (i % 2)
			shared.entries.erase(theirs);
		else
			theirs->second.append(100, '+');
	}
	shared.mutex.lock();
	raise(SIGKILL);
}

TEST(programs_that_start_apart_share_a_map_of_strings)
{
	auto pool = named_pool("cxx");
	auto start = [](const std::string &path, const char *me) {
		return spawn([&] { execl(path.c_str(), "cxx_test", "share", me, nullptr); });
	};

	for (pid_t program :
	     { start("/proc/self/exe", "0"), start(beside_me("cxx_clang_test"), "1") })
		CHECK(reap(program) == SIGKILL);
	auto &shared = *pool.find<guarded_table>("table");

	shared.mutex.lock();
	CHECK(shared.mutex.owner_died() && shared.entries.size() == rounds);
	for (const auto &entry : shared.entries)
		CHECK(entry.second.size() == text_of(0).size() + 100);
	shared.mutex.unlock();
	CHECK(pool.destroy<guarded_table>("table") && is_empty(pool));
}

/* Channels. */

TEST(typed_messages_arrive_until_the_sender_dies)
{
	auto pool = mpool::pool::anonymous();
	mpool::receiver<point> points(pool, "points", 4);
	const pid_t child = spawn([&] {
		const mpool::sender<point> out(pool, "points");

		CHECK(out.wait_for_peers(1));
		for (int i = 0; i < 100; i += 2) {
			auto next = out.alloc();

			*next = { i, -i };
			CHECK(out.send(std::move(next), i) == 1 && !next);
			CHECK(out.send({ i + 1, -i - 1 }, i + 1) == 1);
		}
		auto unsent = out.alloc();

		raise(SIGKILL);
	});
	int count = 0;

	while (auto got = points.receive()) {
		CHECK(got->x == count && got->y == -count && got.tag() == unsigned(count));
		count++;
	}
	CHECK(count == 100 && reap(child) == SIGKILL);
	points.close();
	CHECK(is_empty(pool));
}

TEST(a_full_queue_leaves_the_message_with_its_sender)
{
	auto pool = mpool::pool::anonymous();
	mpool::sender<int[]> out(pool, "c");
	const mpool::receiver<int[]> in(pool, "c", 1);
	auto three = out.alloc(3);
	pollfd ready = { in.fd(), POLLIN, 0 };

	CHECK(!in.receive(1ms) && !in.receive(mpool::no_wait).ended());
	CHECK(out.peers() == 1 && !out.wait_for_peers(2, 1ms));
	std::fill(three.begin(), three.end(), 6);
	out.send(out.alloc(0));
	CHECK(!out.try_send(three) && poll(&ready, 1, 0) == 1);
	REFUSED(ETIMEDOUT, "queue is full", out.send(std::move(three), 0, 1ms));
	CHECK(in.receive().size() == 0 && out.try_send(three) == 1U && !three);
	out.close();
	const auto got = in.receive();

	CHECK(got.size() == 3 && got[2] == 6 && got.client() == pool.client());
	CHECK(in.receive().ended());
	REFUSED(ENOTCONN, "closed", (void)out.alloc(1));
}

TEST(a_message_of_another_length_is_refused)
{
	auto pool = mpool::pool::anonymous();
	const mpool::sender<char[]> out(pool, "c");
	const mpool::receiver<point> one(pool, "c");
	const mpool::receiver<int[]> many(pool, "c", 1, MEMPOOL_CHANNEL_LATEST);

	out.send(out.alloc(16));
	out.send(out.alloc(7));
	REFUSED(EBADMSG, "16 bytes, but this type has 8", one.receive());
	REFUSED(EBADMSG, "7 bytes", one.receive());
	REFUSED(EBADMSG, "7 bytes", many.receive());
	out.send(out.alloc(8));
	CHECK(one.receive() && many.receive().size() == 2);
}

int main(int argc, char **argv)
{
	if (argc == 3 && !std::strcmp(argv[1], "share"))
		share_table(std::atoi(argv[2]));
	return run_cases(argc == 3 && !std::strcmp(argv[1], "-t") ? argv[2] : nullptr);
}
