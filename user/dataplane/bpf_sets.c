// SPDX-License-Identifier: GPL-2.0
/*
 * The cache of devmaps, one for each set of ports that packets have needed. A thread keeps it, as
 * each change waits for an RCU grace period. The thread shares nothing with the agent but a pipe.
 */
#include <bpf/libbpf.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/capability.h>
#include <unistd.h>
#include <uthash.h>

#include "dataplane/bpf_engine.h"

#define CACHE_SIZE (MAX_SETS - 2) /* the rest is for the covering set, and its successor */
#define EVICT_EVERY_MS 100	  /* or traffic with too many sets would keep the thread busy */

struct set {
	u64 key;
	u32 count; /* 0 for an earlier agent's, which may hold any port and holds its program */
	UT_hash_handle hh;
	u32 ifindex[];
};

struct sets {
	int map, program;
	int commands[2];
	struct ring_buffer *misses;
	pthread_t thread;
	struct set *cache; /* the oldest first */
	u64 cover;
	u64 last_eviction;
};

struct sets_command {
	u32 forget; /* an interface; or 0, and the covering set follows */
	struct set_request cover;
};

/* The finalizer of SplitMix64: sums of these do not collide in practice. */
u64 port_weight(u32 ifindex)
{
	u64 x = ifindex * 0x9e3779b97f4a7c15;

	x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
	x = (x ^ x >> 27) * 0x94d049bb133111eb;
	return x ^ x >> 31;
}

static u64 request_key(const struct set_request *request)
{
	u64 key = 0;

	for (u32 i = 0; i < request->count; i++)
		key += port_weight(request->ifindex[i]);
	return key;
}

static struct set *set_find(const struct sets *sets, u64 key)
{
	struct set *set;

	HASH_FIND(hh, sets->cache, &key, sizeof(key), set);
	return set;
}

static void set_remember(struct sets *sets, u64 key, const u32 *ifindex, u32 count)
{
	struct set *set = xzalloc(sizeof(*set) + count * sizeof(*ifindex));

	set->key = key;
	set->count = count;
	for (u32 i = 0; i < count; i++)
		set->ifindex[i] = ifindex[i];
	HASH_ADD(hh, sets->cache, key, sizeof(key), set);
}

static void set_drop(struct sets *sets, struct set *set)
{
	HASH_DEL(sets->cache, set);
	free(set);
}

static void set_evict(struct sets *sets, struct set *set)
{
	bpf_map_delete_elem(sets->map, &set->key);
	set_drop(sets, set);
}

static bool evict_oldest(struct sets *sets)
{
	struct set *oldest = sets->cache->key == sets->cover ? sets->cache->hh.next : sets->cache;

	if (!oldest)
		return false;
	sets->last_eviction = clock_ms();
	set_evict(sets, oldest);
	return true;
}

static void set_build(struct sets *sets, u64 key, const struct set_request *request)
{
	int fd = bpf_map_create(BPF_MAP_TYPE_DEVMAP, MAP_PREFIX "set", sizeof(u32),
				sizeof(struct bpf_devmap_val), request->count, NULL);
	int failed = fd < 0;

	for (u32 i = 0; i < request->count && !failed; i++) {
		struct bpf_devmap_val value = { request->ifindex[i], { sets->program } };

		failed = bpf_map_update_elem(fd, &i, &value, BPF_ANY);
	}
	if (!failed && !bpf_map_update_elem(sets->map, &key, &fd, BPF_ANY)) {
		struct set *old = set_find(sets, key);

		if (old)
			set_drop(sets, old);
		set_remember(sets, key, request->ifindex, request->count);
	}
	if (fd >= 0)
		close(fd);
}

/* Ends the reading after each set that it builds, so that commands do not wait. */
static int on_miss(void *data, void *bytes, size_t len)
{
	const struct set_request *request = bytes;
	struct sets *sets = data;
	u64 key = request_key(request);

	if (set_find(sets, key))
		return 0;
	if (HASH_COUNT(sets->cache) >= CACHE_SIZE &&
	    (clock_ms() < sets->last_eviction + EVICT_EVERY_MS || !evict_oldest(sets)))
		return 0;
	set_build(sets, key, request);
	return -EAGAIN;
}

static bool set_may_hold(const struct set *set, u32 ifindex)
{
	for (u32 i = 0; i < set->count; i++)
		if (set->ifindex[i] == ifindex)
			return true;
	return !set->count;
}

/* In one batch, which waits for one grace period where the kernel is recent. */
static void forget(struct sets *sets, u32 ifindex)
{
	u64 keys[MAX_SETS];
	struct set *set, *next;
	u32 n = 0;

	HASH_ITER(hh, sets->cache, set, next) {
		if (n < MAX_SETS && set_may_hold(set, ifindex)) {
			keys[n++] = set->key;
			set_drop(sets, set);
		}
	}
	if (n)
		bpf_map_delete_batch(sets->map, keys, &n, NULL);
}

static void run_command(struct sets *sets, const struct sets_command *command)
{
	const struct set *set;

	if (command->forget) {
		forget(sets, command->forget);
		return;
	}
	sets->cover = request_key(&command->cover);
	set = set_find(sets, sets->cover);
	if (set && set->count)
		return;
	if (HASH_COUNT(sets->cache) >= CACHE_SIZE)
		evict_oldest(sets);
	set_build(sets, sets->cover, &command->cover);
}

/* Capabilities are each thread's own, so the agent's dropping them later does not reach here. */
static void thread_confine(void)
{
	static const cap_value_t needed[] = { CAP_BPF, CAP_NET_ADMIN };
	cap_t caps = cap_init();

	cap_set_flag(caps, CAP_PERMITTED, ARRAY_SIZE(needed), needed, CAP_SET);
	cap_set_flag(caps, CAP_EFFECTIVE, ARRAY_SIZE(needed), needed, CAP_SET);
	cap_set_proc(caps);
	cap_free(caps);
}

static void *sets_run(void *data)
{
	struct sets *sets = data;
	struct pollfd fds[] = { { sets->commands[0], POLLIN },
				{ ring_buffer__epoll_fd(sets->misses), POLLIN } };
	struct sets_command command;

	thread_confine();
	for (;;) {
		bool inherited = sets->cache && !sets->cache->count;

		/* An earlier agent's sets go one by one, and come back as packets ask for them. */
		if (!poll(fds, ARRAY_SIZE(fds), inherited ? EVICT_EVERY_MS : -1) && inherited)
			set_evict(sets, sets->cache);
		if (fds[0].revents & POLLHUP)
			return NULL;
		if (fds[0].revents && read(fds[0].fd, &command, sizeof(command)) == sizeof(command))
			run_command(sets, &command);
		else if (fds[1].revents)
			ring_buffer__consume(sets->misses);
	}
}

static void inherit_set(const void *key, void *data)
{
	set_remember(data, *(const u64 *)key, NULL, 0);
}

static void sets_free(struct sets *sets)
{
	while (sets->cache)
		set_drop(sets, sets->cache);
	ring_buffer__free(sets->misses);
	close(sets->commands[0]);
	free(sets);
}

struct sets *sets_open(const struct instance *instance)
{
	struct sets *sets = xzalloc(sizeof(*sets));
	sigset_t all, before;
	int error;

	if (pipe2(sets->commands, O_CLOEXEC)) {
		free(sets);
		return NULL;
	}
	sets->map = instance->maps[MAP_SETS];
	sets->program = instance->programs[PROGRAM_DEVMAP];
	sets->misses = ring_buffer__new(instance->maps[MAP_MISSES], on_miss, sets, NULL);
	map_each(sets->map, inherit_set, sets);
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	error = sets->misses ? pthread_create(&sets->thread, NULL, sets_run, sets) : ENOMEM;
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (!error)
		return sets;
	close(sets->commands[1]);
	sets_free(sets);
	errno = error;
	return NULL;
}

void sets_close(struct sets *sets)
{
	if (!sets)
		return;
	close(sets->commands[1]);
	pthread_join(sets->thread, NULL);
	sets_free(sets);
}

static void send_command(struct sets *sets, const struct sets_command *command)
{
	if (sets && TEMP_FAILURE_RETRY(write(sets->commands[1], command, sizeof(*command))) < 0)
		log_warn("cannot reach the thread that builds devmaps: %s", strerror(errno));
}

void sets_cover(struct sets *sets, const struct set_request *all)
{
	send_command(sets, &(struct sets_command){ .cover = *all });
}

void sets_forget(struct sets *sets, u32 ifindex)
{
	send_command(sets, &(struct sets_command){ .forget = ifindex });
}
