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

#include "dataplane/bpf_sets.h"
#include "lib/log.h"

#define MAX_PREPARED_PORTS 4 /* so 11 sets */
#define EVICT_EVERY_MS 100   /* or traffic with too many sets would keep the thread busy */

struct set {
	u64 key;
	u32 count;
	bool inherited; /* it holds an earlier agent's program */
	UT_hash_handle hh;
	u32 ifindex[];
};

struct sets {
	int map, program;
	int commands[2];
	struct ring_buffer *misses;
	pthread_t thread;
	struct set *cache; /* the oldest first */
	u64 last_eviction;
};

struct sets_command {
	u32 forget; /* an interface; or 0, and the ports to prepare for follow */
	struct set_request all;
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

static struct set *set_remember(struct sets *sets, const struct set_request *request)
{
	size_t size = request->count * sizeof(*request->ifindex);
	struct set *set = xzalloc(sizeof(*set) + size);

	set->key = request_key(request);
	set->count = request->count;
	memcpy(set->ifindex, request->ifindex, size);
	HASH_ADD(hh, sets->cache, key, sizeof(set->key), set);
	return set;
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

static bool set_build(struct sets *sets, u64 key, const struct set_request *request)
{
	int fd = bpf_map_create(BPF_MAP_TYPE_DEVMAP, MAP_PREFIX "set", sizeof(u32),
				sizeof(struct bpf_devmap_val), request->count, NULL);
	int failed = fd < 0;

	for (u32 i = 0; i < request->count && !failed; i++) {
		struct bpf_devmap_val value = { request->ifindex[i], { sets->program } };

		failed = bpf_map_update_elem(fd, &i, &value, BPF_ANY);
	}
	failed = failed || bpf_map_update_elem(sets->map, &key, &fd, BPF_ANY);
	if (!failed)
		set_remember(sets, request);
	if (fd >= 0)
		close(fd);
	return !failed;
}

/* Puts a new devmap, with this agent's program, in the place of an inherited one. */
static void set_renew(struct sets *sets, struct set *set)
{
	struct set_request request = { .count = set->count };
	u64 key = set->key;

	memcpy(request.ifindex, set->ifindex, set->count * sizeof(*set->ifindex));
	set_drop(sets, set);
	if (!set_build(sets, key, &request))
		bpf_map_delete_elem(sets->map, &key);
}

/* Returns whether that took any time. */
static bool set_provide(struct sets *sets, const struct set_request *request)
{
	u64 key = request_key(request);

	if (request->count < 2 || set_find(sets, key))
		return false;
	if (HASH_COUNT(sets->cache) >= MAX_SETS) {
		if (clock_ms() < sets->last_eviction + EVICT_EVERY_MS)
			return false;
		sets->last_eviction = clock_ms();
		set_evict(sets, sets->cache);
	}
	set_build(sets, key, request);
	return true;
}

/* Ends the reading after each set that it builds, so that commands do not wait. */
static int on_miss(void *sets, void *request, size_t len)
{
	return set_provide(sets, request) ? -EAGAIN : 0;
}

static bool set_holds(const struct set *set, u32 ifindex)
{
	for (u32 i = 0; i < set->count; i++)
		if (set->ifindex[i] == ifindex)
			return true;
	return false;
}

/* In one batch, which waits for one grace period where the kernel is recent. */
static void forget(struct sets *sets, u32 ifindex)
{
	u64 keys[MAX_SETS];
	struct set *set, *next;
	u32 n = 0;

	HASH_ITER(hh, sets->cache, set, next) {
		if (n < MAX_SETS && set_holds(set, ifindex)) {
			keys[n++] = set->key;
			set_drop(sets, set);
		}
	}
	if (n)
		bpf_map_delete_batch(sets->map, keys, &n, NULL);
}

static void prepare(struct sets *sets, const struct set_request *all)
{
	set_provide(sets, all);
	if (all->count > MAX_PREPARED_PORTS)
		return;
	for (u32 members = 1u << all->count; --members;) {
		struct set_request subset = {};

		for (u32 i = 0; i < all->count; i++)
			if (members & 1u << i)
				subset.ifindex[subset.count++] = all->ifindex[i];
		set_provide(sets, &subset);
	}
}

static void run_command(struct sets *sets, const struct sets_command *command)
{
	if (command->forget)
		forget(sets, command->forget);
	else
		prepare(sets, &command->all);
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
		bool inherited = sets->cache && sets->cache->inherited;

		if (!poll(fds, ARRAY_SIZE(fds), inherited ? 0 : -1) && inherited)
			set_renew(sets, sets->cache);
		if (fds[0].revents & POLLHUP)
			return NULL;
		if (fds[0].revents && read(fds[0].fd, &command, sizeof(command)) == sizeof(command))
			run_command(sets, &command);
		else if (fds[1].revents)
			ring_buffer__consume(sets->misses);
	}
}

/* One that has lost a port no longer has its key, and goes. */
static void inherit_set(const void *key, void *data)
{
	struct set_request request = {};
	struct bpf_devmap_val value;
	struct sets *sets = data;
	u32 id = 0;
	int fd;

	bpf_map_lookup_elem(sets->map, key, &id);
	fd = bpf_map_get_fd_by_id(id);
	while (fd >= 0 && request.count < XDP_MAX_COPIES &&
	       !bpf_map_lookup_elem(fd, &request.count, &value))
		request.ifindex[request.count++] = value.ifindex;
	if (fd >= 0)
		close(fd);
	if (request_key(&request) == *(const u64 *)key)
		set_remember(sets, &request)->inherited = true;
	else
		bpf_map_delete_elem(sets->map, key);
}

static void sets_free(struct sets *sets)
{
	while (sets->cache)
		set_drop(sets, sets->cache);
	ring_buffer__free(sets->misses);
	close(sets->commands[0]);
	free(sets);
}

struct sets *sets_open(int map, int misses, int program)
{
	struct sets *sets = xzalloc(sizeof(*sets));
	sigset_t all, before;
	int error;

	if (pipe2(sets->commands, O_CLOEXEC)) {
		free(sets);
		return NULL;
	}
	sets->map = map;
	sets->program = program;
	sets->misses = ring_buffer__new(misses, on_miss, sets, NULL);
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

void sets_prepare(struct sets *sets, const struct set_request *all)
{
	send_command(sets, &(struct sets_command){ .all = *all });
}

void sets_forget(struct sets *sets, u32 ifindex)
{
	send_command(sets, &(struct sets_command){ .forget = ifindex });
}
