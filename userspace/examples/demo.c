// SPDX-License-Identifier: MIT
/*
 * What "make demo" runs. A camera sends frames through a channel to a viewer and
 * a recorder, and the recorder is killed. The first process directs the three:
 * each stops itself after a step, and is traced to count its system calls.
 * frames.c shows a channel without all this.
 */
#include <err.h>
#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#include <mempool.h>

#define WIDTH 1920
#define HEIGHT 1080
#define FRAMES 100
#define DEPTH 4
/* What the recorder has in hand when it hangs. */
#define HOARDED_FRAMES 3
#define BUFFER_SIZE (32 << 20)
#define PATIENCE_SECONDS 300
#define MIB(bytes) ((double)(bytes) / (1 << 20))

struct frame {
	uint64_t offset;
	char note[56];
	unsigned char pixels[WIDTH * HEIGHT];
};

enum role {
	CAMERA,
	VIEWER,
	RECORDER,
	ROLES
};

static const char *const names[ROLES] = { "camera", "viewer", "recorder" };

/**
 * struct report - what a process tells the director, outside the pool
 * @frames: how many it has sent, or received and found right
 * @moved: those of them that were not where the camera had written them
 * @measuring: its system calls are those of steady work
 * @offset: where its last frame lay
 * @note: what that said
 */
struct report {
	atomic_uint frames;
	unsigned int moved;
	atomic_bool measuring;
	unsigned long long offset;
	char note[56];
};

static struct report *reports;
static struct mempool *pool;
static pid_t pids[ROLES];

/* With a timeout of 0, these two poll. A call that sleeps enters the kernel. */
static void send_frame(struct mempool_channel *out, int64_t timeout_ns)
{
	struct frame *frame = mempool_channel_alloc(out, sizeof(*frame), 0);
	struct report *report = &reports[CAMERA];
	unsigned int number = report->frames + 1;

	if (!frame)
		err(1, "camera: alloc");
	frame->offset = mempool_offset(pool, frame);
	(void)snprintf(frame->note, sizeof(frame->note),
		       "frame %u from process %d", number, pids[CAMERA]);
	memset(frame->pixels, (unsigned char)number, sizeof(frame->pixels));
	report->offset = frame->offset;
	memcpy(report->note, frame->note, sizeof(report->note));
	while (mempool_channel_send(out, frame, sizeof(*frame), number,
				    timeout_ns) < 0)
		if (errno != EAGAIN)
			err(1, "camera: send");
	report->frames++;
}

static void *receive_frame(struct mempool_channel *in, enum role role,
			   int64_t timeout_ns)
{
	struct report *report = &reports[role];
	unsigned int number = report->frames + 1;
	struct mempool_message message;
	const struct frame *frame;

	while (mempool_channel_receive(in, &message, timeout_ns))
		if (errno != EAGAIN)
			err(1, "%s: receive", names[role]);
	frame = message.block;
	if (message.tag != number || frame->pixels[0] != number % 256 ||
	    frame->pixels[sizeof(frame->pixels) - 1] != number % 256)
		errx(1, "%s: frame %u is wrong", names[role], number);
	report->offset = mempool_offset(pool, frame);
	report->moved += report->offset != frame->offset;
	memcpy(report->note, frame->note, sizeof(report->note));
	report->frames++;
	return message.block;
}

static void pass_frames(struct mempool_channel *channel, enum role role,
			int count, int64_t timeout_ns)
{
	while (count--) {
		if (role == CAMERA)
			send_frame(channel, timeout_ns);
		else
			mempool_free(pool,
				     receive_frame(channel, role, timeout_ns));
	}
}

/* Have the memory for all the frames that can be under way, and use it again. */
static void stock_up(struct mempool_channel *out)
{
	void *frames[1 + DEPTH + 1];
	size_t count = sizeof(frames) / sizeof(frames[0]);

	for (size_t i = 0; i < count; i++)
		frames[i] = mempool_channel_alloc(out, sizeof(struct frame), 0);
	for (size_t i = 0; i < count; i++)
		mempool_free(pool, frames[i]);
}

static void hoard(struct mempool_channel *in)
{
	if (!mempool_alloc(pool, BUFFER_SIZE))
		err(1, "recorder: alloc");
	for (int i = 0; i < HOARDED_FRAMES; i++)
		receive_frame(in, RECORDER, MEMPOOL_FOREVER);
}

static void end_step(void)
{
	(void)raise(SIGSTOP);
}

static _Noreturn void act(enum role role)
{
	struct mempool_channel *channel;

	if (ptrace(PTRACE_TRACEME, 0, NULL, NULL))
		err(1, "cannot count system calls: ptrace");
	end_step();

	mempool_set_name(pool, names[role]);
	channel = mempool_channel_open(pool, "frames",
				       role == CAMERA ? MEMPOOL_CHANNEL_SEND :
							MEMPOOL_CHANNEL_RECEIVE,
				       DEPTH);
	if (!channel)
		err(1, "%s: the channel", names[role]);
	if (role == CAMERA)
		stock_up(channel);
	end_step();

	pass_frames(channel, role, 1, 0);
	end_step();

	reports[role].measuring = true;
	pass_frames(channel, role, FRAMES, 0);
	reports[role].measuring = false;
	end_step();

	if (role == RECORDER)
		hoard(channel);
	else
		pass_frames(channel, role, FRAMES, MEMPOOL_FOREVER);
	end_step();
	_exit(0);
}

/* Wait until one of @pid stops. Returns its role, and sets @number to the signal. */
static enum role await_stop(pid_t pid, int *number)
{
	enum role role = CAMERA;
	int status;

	pid = waitpid(pid, &status, WUNTRACED);
	if (pid < 0 || !WIFSTOPPED(status))
		errx(1, "a process has ended early");
	while (role < RECORDER && pids[role] != pid)
		role++;
	*number = WSTOPSIG(status);
	return role;
}

static void start_cast(void)
{
	pid_t director = getpid();
	int number;

	for (enum role role = CAMERA; role < ROLES; role++) {
		pids[role] = fork();
		if (pids[role] < 0)
			err(1, "fork");
		if (!pids[role]) {
			/* However the director ends, so do they. */
			prctl(PR_SET_PDEATHSIG, SIGKILL);
			if (getppid() != director)
				_exit(1);
			pids[role] = getpid();
			act(role);
		}
		await_stop(pids[role], &number);
	}
}

/* Let all three do a step. Adds up their system calls, by whether they measure. */
static void trace_step(unsigned int calls[2])
{
	unsigned int stops[2] = {}, done = 0;
	enum role role;
	int number;

	for (role = CAMERA; role < ROLES; role++)
		ptrace(PTRACE_SYSCALL, pids[role], NULL, NULL);
	while (done < ROLES) {
		role = await_stop(-1, &number);
		if (number == SIGSTOP) {
			done++;
			continue;
		}
		if (number == SIGTRAP)
			stops[reports[role].measuring]++;
		ptrace(PTRACE_SYSCALL, pids[role], NULL,
		       number == SIGTRAP ? 0L : (long)number);
	}
	/* A call stops its process on the way in and on the way out. */
	calls[false] += stops[false] / 2;
	calls[true] += stops[true] / 2;
}

static void show_sharing(void)
{
	unsigned int calls[2] = {};

	trace_step(calls);
	trace_step(calls);
	printf("1. A camera sends a frame of %dx%d through a channel. All use one block:\n",
	       WIDTH, HEIGHT);
	for (enum role role = CAMERA; role < ROLES; role++)
		printf("     %-8s (pid %d) %s at offset %llu: \"%s\"\n",
		       names[role], pids[role],
		       role == CAMERA ? "wrote" : "reads", reports[role].offset,
		       reports[role].note);

	trace_step(calls);
	printf("2. %u more frames, %.0f MiB, reach both readers, which poll for them:\n",
	       reports[VIEWER].frames - 1,
	       MIB((reports[VIEWER].frames - 1) * sizeof(struct frame)));
	printf("     %u copies and %u system calls in the three processes (setting up took %u)\n",
	       reports[VIEWER].moved + reports[RECORDER].moved, calls[true],
	       calls[false]);
}

static struct mempool_stats read_stats(void)
{
	struct mempool_stats stats;

	if (mempool_get_stats(pool, &stats, sizeof(stats)))
		err(1, "stats");
	return stats;
}

static void show_crash(void)
{
	unsigned int stuck_at = reports[CAMERA].frames + HOARDED_FRAMES + DEPTH;
	struct mempool_stats stats;
	int number;

	for (enum role role = CAMERA; role < ROLES; role++)
		ptrace(PTRACE_DETACH, pids[role], NULL, NULL);
	await_stop(-1, &number);
	while (reports[VIEWER].frames < stuck_at)
		usleep(1000);
	stats = read_stats();
	printf("3. The recorder hangs with a buffer and %d frames, and gets kill -9:\n",
	       HOARDED_FRAMES);
	printf("     before: %4.1f MiB in use; the camera is held up after frame %u\n",
	       MIB(stats.used_bytes), reports[VIEWER].frames);

	kill(pids[RECORDER], SIGKILL);
	waitpid(pids[RECORDER], NULL, 0);
	await_stop(-1, &number);
	await_stop(-1, &number);
	stats = read_stats();
	printf("     after:  %4.1f MiB in use; the viewer went on, and has %u of %u frames\n",
	       MIB(stats.used_bytes), reports[VIEWER].frames,
	       reports[CAMERA].frames);
}

/* The whole entry would fill the screen. */
static bool is_shown(const char *line)
{
	static const char *const keys[] = { "pool ", "used_bytes ",
					    "peak_bytes ", "clients ",
					    "channel " };

	line += strspn(line, " ");
	for (size_t i = 0; i < sizeof(keys) / sizeof(keys[0]); i++)
		if (!strncmp(line, keys[i], strlen(keys[i])))
			return true;
	return false;
}

static void show_proc(const char *name)
{
	FILE *proc = fopen("/proc/mempool", "r");
	char line[1024], heading[80];
	bool ours = false;

	if (!proc)
		err(1, "/proc/mempool");
	(void)snprintf(heading, sizeof(heading), "pool %s\n", name);
	puts("4. The kernel kept the books. Some of the pool's lines in /proc/mempool:");
	while (fgets(line, sizeof(line), proc)) {
		if (!strncmp(line, "pool ", 5))
			ours = !strcmp(line, heading);
		if (ours && is_shown(line))
			printf("     %s", line);
	}
	(void)fclose(proc);
}

int main(void)
{
	struct mempool_config config = {
		.argsz = sizeof(config),
		.flags = MEMPOOL_POOL_TRANSIENT,
	};
	char name[MEMPOOL_NAME_SIZE];

	alarm(PATIENCE_SECONDS);
	(void)setvbuf(stdout, NULL, _IOLBF, 0);
	(void)snprintf(name, sizeof(name), "demo-%d", getpid());
	pool = mempool_create(name, &config, MEMPOOL_OPEN_EXCL);
	if (!pool && errno == ENODEV)
		errx(1,
		     "the module is not loaded; 'make demo' runs this in a guest");
	reports = mmap(NULL, ROLES * sizeof(*reports), PROT_READ | PROT_WRITE,
		       MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (!pool || reports == MAP_FAILED)
		err(1, "cannot make a pool");

	start_cast();
	show_sharing();
	show_crash();
	mempool_close(pool);
	show_proc(name);
	for (enum role role = CAMERA; role < RECORDER; role++) {
		kill(pids[role], SIGCONT);
		waitpid(pids[role], NULL, 0);
	}
	puts("\nNext: 'make run' gives a shell in such a guest; try 'mempool stress --map'.\n"
	     "      userspace/examples/frames.c is a channel in few lines; see docs/guide.md.");
	return 0;
}
