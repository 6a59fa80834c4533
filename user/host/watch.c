// SPDX-License-Identifier: GPL-2.0
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/sock_diag.h>
#include <sodium.h>
#include <unistd.h>

#include "host/watch.h"
#include "kernel/socket.h"

#define SAMPLE_MS 30
#define MAX_REST_MS 500
#define BUSY_REST_MS 2000
#define MAX_SAMPLED 16
#define MAX_PASSED 256
#define BEFORE_BUFFER (32 << 10)
#define AFTER_BUFFER (1 << 20)
#define SNAP_LEN 64 /* the longest IPv4 header, and a word */
#define IP_FRAGMENT_BITS 0x3fff
#define IP_OFFSET_BITS 0x1fff
#define IP6_OFFSET_BITS 0xfff8
#define IP6_FRAGMENT_LEN 8

static u16 watch_ethertype(const struct watch *watch)
{
	return watch->family == AF_INET ? ETH_P_IP : ETH_P_IPV6;
}

/*
 * These two require the protocol, and leave the offset of its header in X. Of a UDP datagram in
 * fragments they take the first, which has the ports. The raw socket gets the whole datagram.
 */
static void require_ipv4(struct cbpf *p, u8 protocol)
{
	cbpf_match(p, BPF_B, offsetof(struct iphdr, protocol), protocol, true);
	cbpf_emit(p, BPF_LD | BPF_H | BPF_ABS, offsetof(struct iphdr, frag_off));
	cbpf_require(p, BPF_JSET, protocol == IPPROTO_UDP ? IP_OFFSET_BITS : IP_FRAGMENT_BITS,
		     false);
	cbpf_emit(p, BPF_LDX | BPF_B | BPF_MSH, 0);
}

static void require_ipv6(struct cbpf *p, u8 protocol)
{
	const u32 payload = sizeof(struct ipv6hdr);

	cbpf_emit(p, BPF_LDX | BPF_IMM, payload);
	cbpf_emit(p, BPF_LD | BPF_B | BPF_ABS, offsetof(struct ipv6hdr, nexthdr));
	if (protocol == IPPROTO_UDP) {
		cbpf_jump(p, BPF_JEQ, IPPROTO_FRAGMENT, 0, 5);
		cbpf_emit(p, BPF_LD | BPF_H | BPF_ABS, payload + 2);
		cbpf_require(p, BPF_JSET, IP6_OFFSET_BITS, false);
		cbpf_emit(p, BPF_LDX | BPF_IMM, payload + IP6_FRAGMENT_LEN);
		cbpf_emit(p, BPF_LD | BPF_B | BPF_ABS, payload);
	}
	cbpf_require(p, BPF_JEQ, protocol, true);
}

static void require_watched(const struct watch *watch, struct cbpf *p)
{
	const struct watch_rule *rule = watch->rule;

	cbpf_match(p, BPF_W, SKF_AD_OFF + SKF_AD_PROTOCOL, watch_ethertype(watch), true);
	if (watch->family == AF_INET)
		require_ipv4(p, rule->protocol);
	else
		require_ipv6(p, rule->protocol);
	/* A VLAN's frames show on its parent too: with its own index, or as another host's. */
	cbpf_match(p, BPF_W, SKF_AD_OFF + SKF_AD_IFINDEX, watch->ifindex, true);
	cbpf_match(p, BPF_W, SKF_AD_OFF + SKF_AD_PKTTYPE, PACKET_OTHERHOST, false);
	if (!addr_is_any(&watch->group))
		cbpf_match(p, BPF_W, offsetof(struct ipv6hdr, daddr) + 12,
			   ntohl(watch->group.words[3]), true);
	if (!rule->size)
		return;
	cbpf_emit(p, BPF_LD | (rule->size == 1 ? BPF_B : BPF_H) | BPF_IND, rule->offset);
	cbpf_require(p, BPF_JEQ, rule->value, !rule->negated);
}

static int filter_set(const struct watch *watch, int fd, bool open)
{
	struct cbpf p = {};

	if (open)
		require_watched(watch, &p);
	return cbpf_attach(&p, fd, open ? SNAP_LEN : 0);
}

static int set_int(int fd, int level, int name, int value)
{
	return setsockopt(fd, level, name, &value, sizeof(value));
}

/*
 * Bound to the group, the socket costs other packets of its protocol nothing. It joins too, as the
 * agent has not if another program holds its port.
 */
static bool after_bind(int fd, const struct watch *watch)
{
	const struct group_req join = { watch->ifindex, addr_to_sockaddr(&watch->group) };

	return !bind(fd, (struct sockaddr *)&join.gr_group, sizeof(join.gr_group)) &&
	       !setsockopt(fd, IPPROTO_IPV6, MCAST_JOIN_GROUP, &join, sizeof(join));
}

static int after_open(const struct watch *watch)
{
	int fd = socket(watch->family, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC,
			watch->rule->protocol);

	if (fd < 0)
		return -1;
	if (set_int(fd, SOL_SOCKET, SO_RCVBUFFORCE, AFTER_BUFFER))
		set_int(fd, SOL_SOCKET, SO_RCVBUF, AFTER_BUFFER);
	if (!set_int(fd, SOL_SOCKET, SO_BINDTOIFINDEX, watch->ifindex) &&
	    (watch->family == AF_INET || !set_int(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1)) &&
	    (addr_is_any(&watch->group) || after_bind(fd, watch)))
		return fd;
	close(fd);
	return -1;
}

static bool parse(const struct watch *watch, const u8 *ip, ssize_t len, struct watched *packet)
{
	bool v4 = watch->family == AF_INET;
	ssize_t payload = v4 ? (len > 0 ? (ip[0] & 0xf) * 4 : 0) : (ssize_t)sizeof(struct ipv6hdr);

	if (!v4 && len >= payload && ip[offsetof(struct ipv6hdr, nexthdr)] == IPPROTO_FRAGMENT)
		payload += IP6_FRAGMENT_LEN;
	if (payload < (ssize_t)sizeof(struct iphdr) || len < payload + 4)
		return false;
	packet->source = addr_from_raw(watch->family, ip + (v4 ? 12 : 8));
	packet->destination = addr_from_raw(watch->family, ip + (v4 ? 16 : 24));
	packet->word = ip[payload + 2] << 8 | ip[payload + 3];
	return true;
}

/* A raw IPv6 socket gives the addresses apart from the payload. Returns false once it is empty. */
static bool after_read(const struct watch *watch, struct watched *packet)
{
	_Alignas(struct cmsghdr) u8 control[CMSG_SPACE(sizeof(struct in6_pktinfo))] = {};
	struct sockaddr_storage from;
	u8 data[SNAP_LEN] = {};
	struct iovec iov = { data, sizeof(data) };
	struct msghdr msg = { &from, sizeof(from), &iov, 1, control, sizeof(control) };
	ssize_t len = recvmsg(watch->after, &msg, 0);

	*packet = (struct watched){};
	if (len < 0)
		return false;
	if (watch->family == AF_INET)
		parse(watch, data, len, packet);
	else
		*packet = (struct watched){ addr_from_sockaddr(&from),
					    addr_from_raw(AF_INET6,
							  CMSG_DATA((struct cmsghdr *)control)),
					    data[2] << 8 | data[3] };
	return true;
}

static bool same_stream(const struct watch *watch, const struct watched *a, const struct watched *b)
{
	return addr_equal(&a->source, &b->source) && addr_equal(&a->destination, &b->destination) &&
	       (watch->rule->protocol != IPPROTO_UDP || a->word == b->word);
}

static void note_passed(struct watch *watch, const struct watched *packet)
{
	for (u32 i = watch->dropped.n; i--;)
		if (!packet || same_stream(watch, &watch->dropped.at[i].packet, packet))
			vec_remove(&watch->dropped, &watch->dropped.at[i]);
}

static void note_dropped(struct watch *watch, const struct watched *packet, u64 now)
{
	struct dropped *oldest;

	note_passed(watch, packet);
	oldest = watch->dropped.n < WATCH_MAX_DROPPED ? vec_push(&watch->dropped) :
							watch->dropped.at;
	vec_for_each(dropped, &watch->dropped)
		if (dropped->at < oldest->at)
			oldest = dropped;
	*oldest = (struct dropped){ *packet, now };
}

bool watch_expects(const struct watch *watch, const struct watched *packet)
{
	if (!addr_is_any(&watch->group))
		return addr_equal(&watch->group, &packet->destination);
	return watch->rule->expected(watch->agent, watch->ifindex, packet);
}

/* Empties the socket, and returns how many of its packets are in @sample. */
static u32 before_read(struct watch *watch, struct watched sample[MAX_SAMPLED])
{
	u8 ip[SNAP_LEN];
	ssize_t len;
	u32 n = 0;

	while ((len = recv(event_get_fd(watch->before), ip, sizeof(ip), 0)) >= 0)
		if (n < MAX_SAMPLED && parse(watch, ip, len, &sample[n]) &&
		    watch_expects(watch, &sample[n]))
			n++;
	return n;
}

/* Large datagrams can fill the socket before MAX_PASSED have come. */
static bool after_overflowed(const struct watch *watch)
{
	u32 memory[SK_MEMINFO_VARS] = {};
	socklen_t len = sizeof(memory);

	getsockopt(watch->after, SOL_SOCKET, SO_MEMINFO, memory, &len);
	return memory[SK_MEMINFO_DROPS];
}

/* Takes what has passed out of @sample. Returns false if more passed than could be read. */
static bool strike_passed(struct watch *watch, struct watched *sample, u32 *n)
{
	struct watched packet;

	if (watch->rule->passed && watch->rule->passed(watch->agent) != watch->passed) {
		note_passed(watch, NULL);
		*n = 0;
	}
	for (u32 read = 0; read < MAX_PASSED; read++) {
		if (watch->rule->passed || !after_read(watch, &packet))
			return !after_overflowed(watch);
		note_passed(watch, &packet);
		for (u32 i = *n; i--;)
			if (same_stream(watch, &sample[i], &packet))
				sample[i] = sample[--*n];
	}
	return false;
}

static void arm(struct timer *timer, u64 now);

static void after_close(struct watch *watch)
{
	if (watch->after >= 0)
		close(watch->after);
	watch->after = -1;
}

static void compare(struct timer *timer, u64 now)
{
	struct watch *watch = container_of(timer, struct watch, timer);
	struct watched sample[MAX_SAMPLED];
	u32 n = before_read(watch, sample);
	bool busy = !strike_passed(watch, sample, &n);

	for (u32 i = 0; i < n && !busy; i++)
		note_dropped(watch, &sample[i], now);
	after_close(watch);
	timer->fire = arm;
	/* A fixed rest could keep step with one periodic sender, and never see another. */
	timer_set(&watch->agent->timers, timer,
		  now + (busy ? BUSY_REST_MS : 0) + randombytes_uniform(MAX_REST_MS));
}

/* The sample ends at once, and its last packets have time to get through the stack. */
static void on_arrival(evutil_socket_t fd, short what, void *data)
{
	struct watch *watch = data;

	filter_set(watch, fd, false);
	watch->timer.fire = compare;
	timer_set(&watch->agent->timers, &watch->timer, clock_ms() + SAMPLE_MS);
}

static void arm(struct timer *timer, u64 now)
{
	struct watch *watch = container_of(timer, struct watch, timer);

	if (watch->rule->passed)
		watch->passed = watch->rule->passed(watch->agent);
	else
		watch->after = after_open(watch);
	if ((watch->rule->passed || watch->after >= 0) &&
	    !filter_set(watch, event_get_fd(watch->before), true)) {
		event_add(watch->before, NULL);
		return;
	}
	after_close(watch);
	timer_set(&watch->agent->timers, timer, now + BUSY_REST_MS);
}

int watch_open(struct watch *watch)
{
	struct sockaddr_ll where = {
		.sll_family = AF_PACKET,
		.sll_protocol = htons(watch->rule->early ? ETH_P_ALL : watch_ethertype(watch)),
		.sll_ifindex = watch->ifindex,
	};
	int fd = socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), error;

	if (fd < 0)
		return -errno;
	if (set_int(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, 1) ||
	    set_int(fd, SOL_SOCKET, SO_RCVBUF, BEFORE_BUFFER) || filter_set(watch, fd, false) ||
	    bind(fd, (struct sockaddr *)&where, sizeof(where))) {
		error = errno;
		close(fd);
		return -error;
	}
	watch->before = event_new(watch->agent->base, fd, EV_READ, on_arrival, watch);
	watch->after = -1;
	watch->timer.fire = arm;
	arm(&watch->timer, clock_ms());
	return 0;
}

void watch_close(struct watch *watch)
{
	timer_stop(&watch->agent->timers, &watch->timer);
	socket_event_free(&watch->before);
	after_close(watch);
	vec_free(&watch->dropped);
}
