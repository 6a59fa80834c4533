// SPDX-License-Identifier: GPL-2.0
#include <uapi/linux/mrh.h>
#include <unistd.h>

#include "kernel/joins.h"
#include "lib/groups.h"

#define READING_GAP_MS 1000
#define READING_SHARE 100
#define REREADS 3
#define LOOPBACK_IFINDEX 1
/* Each interface also has lines for its link-local groups, about eight of them on an edge. */
#define MAX_FILE_LINES (JOINS_MAX_LINES + 12 * MRH_MAX_PORTS)

static int join_cmp(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct join_key));
}

static int source_cmp(const void *a, const void *b)
{
	return addr_cmp(a, b);
}

struct join *joins_find(const struct joins *joins, u32 ifindex, const struct addr *group)
{
	const struct join_key key = { ifindex, *group };

	return vec_search(joins, &key, join_cmp);
}

/* One of the kernel's files, and the line of it that is being read. */
struct reading {
	struct joins *joins;
	bool (*wanted)(const struct join_key *key);
	bool bounded;
	u32 taken;   /* the lines that have added something */
	u32 ifindex; /* from the start of the last line that was not indented */
	bool indented;
	char *words[6];
	u32 n;
};

/* IPv4 is a number after "0x", and IPv6 is 32 digits. */
static struct addr hex_addr(const char *text)
{
	struct addr addr = {};

	if (strlen(text) != 32) {
		addr_set_v4(&addr, htonl(strtoul(text, NULL, 16)));
		return addr;
	}
	for (int i = 0; i < 4; i++) {
		char digits[9];

		strscpy(digits, text + 8 * i, sizeof(digits));
		addr.words[i] = htonl(strtoul(digits, NULL, 16));
	}
	return addr;
}

/* A forwarding kernel joins ff05::2, the site's routers, on every interface by itself. */
bool joins_would_list(const struct addr *group)
{
	const struct addr routers = { .words = { htonl(0xff050000), 0, 0, htonl(2) } };

	return group_is_forwarded(group) && !addr_equal(group, &routers);
}

static void take_group(struct reading *r, struct addr group, const char *users)
{
	struct join join = { { r->ifindex, group }, strtoul(users, NULL, 10) };

	if (!r->wanted(&join.key))
		return;
	*vec_push(r->joins) = join;
	r->taken++;
}

/* Below each interface's line comes an indented one per group, as a number in memory order. */
static void take_igmp(struct reading *r)
{
	struct addr group;

	if (!r->indented || r->n < 2)
		return;
	addr_set_v4(&group, strtoul(r->words[0], NULL, 16));
	take_group(r, group, r->words[1]);
}

static void take_igmp6(struct reading *r)
{
	if (r->n >= 4)
		take_group(r, hex_addr(r->words[2]), r->words[3]);
}

static void take_source(struct reading *r)
{
	struct addr group;
	struct join *join;

	if (r->n != 6)
		return;
	r->taken++;
	group = hex_addr(r->words[2]);
	join = joins_find(r->joins, r->ifindex, &group);
	if (join)
		*vec_push(&join->sources) = (struct join_source){
			hex_addr(r->words[3]),
			strtoul(r->words[4], NULL, 10),
			strtoul(r->words[5], NULL, 10),
		};
}

static void read_file(struct reading r, const char *path, void (*take)(struct reading *r))
{
	FILE *in = fopen(path, "re");
	char text[200];

	for (u32 lines = 1; in && fgets(text, sizeof(text), in); lines++) {
		char *rest = text, *word;

		r.indented = *text == '\t';
		if (!r.indented)
			r.ifindex = strtoul(text, NULL, 10);
		r.n = 0;
		while (r.n < ARRAY_SIZE(r.words) && (word = strtok_r(rest, " \t\n", &rest)))
			r.words[r.n++] = word;
		take(&r);
		if (r.bounded && (r.taken == JOINS_MAX_LINES || lines == MAX_FILE_LINES))
			break;
	}
	r.joins->partial |= !in || !feof(in);
	if (in)
		fclose(in);
}

static void read_groups(struct reading r)
{
	*r.joins = (struct joins){};
	read_file(r, "/proc/self/net/igmp", take_igmp);
	read_file(r, "/proc/self/net/igmp6", take_igmp6);
	vec_sort(r.joins, join_cmp);
}

void joins_read_groups(struct joins *joins, bool (*wanted)(const struct join_key *key))
{
	read_groups((struct reading){ joins, wanted });
}

static bool starts_at_loopback(const char *path)
{
	FILE *in = fopen(path, "re");
	char text[200];
	bool found = false;

	if (!in)
		return false;
	/* The first line is a heading, which reads as index 0. */
	for (int i = 0; i < 2 && fgets(text, sizeof(text), in); i++)
		found = strtoul(text, NULL, 10) == LOOPBACK_IFINDEX;
	fclose(in);
	return found;
}

/* Joins a channel on lo that carries nothing: its source is an address for documentation. */
static int anchor_open(int family)
{
	struct group_source_req request = { .gsr_interface = LOOPBACK_IFINDEX };
	struct addr group = experiment_group(family), source;
	int fd = socket(family, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	addr_parse(family == AF_INET ? "192.0.2.1" : "2001:db8::1", &source);
	request.gsr_group = addr_to_sockaddr(&group);
	request.gsr_source = addr_to_sockaddr(&source);
	if (fd >= 0)
		setsockopt(fd, family == AF_INET ? IPPROTO_IP : IPPROTO_IPV6,
			   MCAST_JOIN_SOURCE_GROUP, &request, sizeof(request));
	return fd;
}

/*
 * Reads a file of source filters. The kernel starts such a file at the first interface whose newest
 * group has a source, and leaves out all interfaces before it. So the agent keeps a join with a
 * source, the anchor, as the newest on lo, which is the first interface.
 */
static void read_sources(struct joins *joins, const char *path, int family)
{
	static int anchors[] = { -1, -1 };
	int *anchor = &anchors[family == AF_INET6];

	if (!starts_at_loopback(path)) {
		if (*anchor >= 0)
			close(*anchor);
		*anchor = anchor_open(family);
		joins->partial |= !starts_at_loopback(path);
	}
	read_file((struct reading){ joins, .bounded = true }, path, take_source);
}

static bool is_listed(const struct join_key *key)
{
	return joins_would_list(&key->group);
}

static void read_once(struct joins *joins)
{
	read_groups((struct reading){ joins, is_listed, .bounded = true });
	if (!joins->n)
		return;
	read_sources(joins, "/proc/self/net/mcfilter", AF_INET);
	read_sources(joins, "/proc/self/net/mcfilter6", AF_INET6);
	vec_for_each(join, joins)
		vec_sort(&join->sources, source_cmp);
}

static bool joins_equal(const struct joins *a, const struct joins *b)
{
	for (u32 i = 0; a->n == b->n && i < a->n; i++)
		if (join_cmp(&a->at[i], &b->at[i]) || !join_same_filter(&a->at[i], &b->at[i]))
			return false;
	return a->n == b->n;
}

/*
 * Reads until two readings agree. The kernel finds its place in a file by counting lines, so a
 * leave during a reading can hide the line of another group.
 */
void joins_read(struct joins *joins)
{
	read_once(joins);
	for (int i = 0; i < REREADS && !joins->sure && !joins->partial; i++) {
		struct joins earlier = *joins;

		read_once(joins);
		joins->sure = !joins->partial && joins_equal(joins, &earlier);
		joins_free(&earlier);
	}
}

void joins_free(struct joins *joins)
{
	vec_for_each(join, joins)
		vec_free(&join->sources);
	vec_free(joins);
}

u64 joins_next_reading(u64 started)
{
	u64 now = clock_ms();

	return now + min(max((now - started) * READING_SHARE, READING_GAP_MS), 30 * READING_GAP_MS);
}

struct join_source *join_source(const struct join *join, const struct addr *addr)
{
	vec_for_each(source, &join->sources)
		if (addr_equal(&source->addr, addr))
			return source;
	return NULL;
}

u32 join_most_included(const struct join *join)
{
	u32 most = 0;

	vec_for_each(source, &join->sources)
		most = max(most, source->included);
	return most;
}

/*
 * Whether the counts prove that some socket takes any source. They do if a source is blocked, or if
 * there are more users than the included sources account for.
 */
static bool is_surely_any_source(const struct join *join)
{
	u32 sum = 0;

	vec_for_each(source, &join->sources) {
		if (source->excluded)
			return true;
		sum += source->included;
	}
	return join->users > sum;
}

/*
 * The files do not show filter modes. Two users and two sources may be two sockets with a source
 * each, or one with both and one with any.
 */
bool join_mode_is_open(const struct join *join)
{
	return !is_surely_any_source(join) && join->users > join_most_included(join);
}

/*
 * Where the mode is open, this guesses any source outside the SSM range, so that nothing is lost.
 */
bool join_is_any_source(const struct join *join)
{
	return join_mode_is_open(join) ? !addr_is_ssm(&join->key.group) :
					 is_surely_any_source(join);
}

bool join_blocks(const struct join *join, const struct join_source *source)
{
	return source->excluded && !source->included &&
	       source->excluded + join_most_included(join) >= join->users;
}

struct join join_merged(const struct join *join)
{
	struct join merged = { join->key, 1 };
	bool any = join_is_any_source(join);

	vec_for_each(source, &join->sources)
		if (any ? join_blocks(join, source) : source->included)
			*vec_push(&merged.sources) =
				(struct join_source){ source->addr, !any, any };
	return merged;
}

struct join join_copy(const struct join *join)
{
	struct join copy = { join->key, join->users };

	vec_for_each(source, &join->sources)
		*vec_push(&copy.sources) = *source;
	return copy;
}

bool join_same_filter(const struct join *a, const struct join *b)
{
	return a->users == b->users && a->sources.n == b->sources.n &&
	       (!a->sources.n ||
		!memcmp(a->sources.at, b->sources.at, a->sources.n * sizeof(*a->sources.at)));
}

bool joins_have_group(const struct joins *joins, const struct addr *group)
{
	vec_for_each(join, joins)
		if (addr_equal(&join->key.group, group))
			return true;
	return false;
}
