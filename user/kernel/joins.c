// SPDX-License-Identifier: GPL-2.0
#include <unistd.h>

#include "kernel/joins.h"
#include "lib/groups.h"

#define READING_GAP_MS 1000
#define READING_SHARE 100
#define REREADS 3
#define LOOPBACK_IFINDEX 1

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

/* Each line starts with an index and a name, but for the groups in the file igmp. */
struct line {
	u32 ifindex;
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

static void joins_add(struct joins *joins, u32 ifindex, struct addr group, const char *users)
{
	if (joins_would_list(&group))
		*vec_push(joins) = (struct join){ { ifindex, group }, strtoul(users, NULL, 10) };
}

/* The group is a number in memory order. */
static void take_igmp(struct joins *joins, const struct line *line, bool indented)
{
	struct addr group;

	if (!indented || line->n < 2)
		return;
	addr_set_v4(&group, strtoul(line->words[0], NULL, 16));
	joins_add(joins, line->ifindex, group, line->words[1]);
}

static void take_igmp6(struct joins *joins, const struct line *line, bool indented)
{
	if (line->n >= 4)
		joins_add(joins, line->ifindex, hex_addr(line->words[2]), line->words[3]);
}

static void take_source(struct joins *joins, const struct line *line, bool indented)
{
	struct addr group;
	struct join *join;

	if (line->n != 6)
		return;
	group = hex_addr(line->words[2]);
	join = joins_find(joins, line->ifindex, &group);
	if (join)
		*vec_push(&join->sources) = (struct join_source){
			hex_addr(line->words[3]),
			strtoul(line->words[4], NULL, 10),
			strtoul(line->words[5], NULL, 10),
		};
}

static void read_file(struct joins *joins, const char *path,
		      void (*take)(struct joins *joins, const struct line *line, bool indented))
{
	FILE *in = fopen(path, "re");
	struct line line = {};
	char text[200];

	for (u32 n = 0; in && n < JOINS_MAX_LINES && fgets(text, sizeof(text), in); n++) {
		bool indented = *text == '\t';
		char *rest = text, *word;

		if (!indented)
			line.ifindex = strtoul(text, NULL, 10);
		line.n = 0;
		while (line.n < ARRAY_SIZE(line.words) && (word = strtok_r(rest, " \t\n", &rest)))
			line.words[line.n++] = word;
		take(joins, &line, indented);
	}
	joins->partial |= !in || !feof(in);
	if (in)
		fclose(in);
}

static bool starts_at_loopback(const char *path)
{
	FILE *in = fopen(path, "re");
	char text[200];
	bool found;

	if (!in)
		return false;
	found = fgets(text, sizeof(text), in) && fgets(text, sizeof(text), in) &&
		strtoul(text, NULL, 10) == LOOPBACK_IFINDEX;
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
 * The kernel starts a file of sources at the first interface whose newest group has one, and leaves
 * out all before that. So the agent keeps such a group the newest on lo, which comes first.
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
	read_file(joins, path, take_source);
}

static void read_once(struct joins *joins)
{
	*joins = (struct joins){};
	read_file(joins, "/proc/self/net/igmp", take_igmp);
	read_file(joins, "/proc/self/net/igmp6", take_igmp6);
	vec_sort(joins, join_cmp);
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

/* The kernel finds its place in a file by counting, so one socket's leave can hide another's line.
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

/* Some socket blocks a source, or there are more users than the included sources account for. */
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

/* Outside the SSM range the guess errs towards hearing too much. */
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
