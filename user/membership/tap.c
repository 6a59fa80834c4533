// SPDX-License-Identifier: GPL-2.0
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <netinet/icmp6.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "kernel/socket.h"
#include "membership/election.h"
#include "membership/tap.h"

#define REPORT_QUEUE_BYTES (8 << 20) /* the answer of 100,000 IPv6 groups, all at once */
#define SMALL_QUEUE_BYTES (256 << 10)
#define SEND_QUEUE_BYTES (1 << 20)
#define TURN_WORK 1024
#define PACKET_WORK 3 /* what reading one costs */
#define MUTE_MS 1000

_Static_assert(32 + 5 * TAP_MAX_MUTED <= CBPF_MAX_LEN,
	       "the filter has no room for the muted hosts");

static void require_igmp(struct cbpf *p, bool advertisement)
{
	cbpf_match(p, BPF_B, offsetof(struct iphdr, protocol), IPPROTO_IGMP, true);
	cbpf_emit(p, BPF_LDX | BPF_B | BPF_MSH, 0);
	cbpf_emit(p, BPF_LD | BPF_B | BPF_IND, 0);
	/* The election's four types differ only in these bits. */
	cbpf_emit(p, BPF_ALU | BPF_AND, (u8) ~(IGMP_ADVERTISEMENT ^ IGMP_LAST_BEACON));
	cbpf_require(p, BPF_JEQ, IGMP_ADVERTISEMENT, advertisement);
}

static void require_mld(struct cbpf *p)
{
	const u32 payload = sizeof(struct ipv6hdr);

	/* X becomes the length of any Hop-by-Hop header, and A the protocol behind it. */
	cbpf_emit(p, BPF_LDX | BPF_IMM, 0);
	cbpf_emit(p, BPF_LD | BPF_B | BPF_ABS, offsetof(struct ipv6hdr, nexthdr));
	cbpf_jump(p, BPF_JEQ, IPPROTO_HOPOPTS, 0, 5);
	cbpf_emit(p, BPF_LD | BPF_B | BPF_ABS, payload + 1);
	cbpf_emit(p, BPF_ALU | BPF_ADD, 1);
	cbpf_emit(p, BPF_ALU | BPF_MUL, 8);
	cbpf_emit(p, BPF_MISC | BPF_TAX, 0);
	cbpf_emit(p, BPF_LD | BPF_B | BPF_ABS, payload);
	cbpf_require(p, BPF_JEQ, IPPROTO_ICMPV6, true);

	cbpf_emit(p, BPF_LD | BPF_B | BPF_IND, payload);
	cbpf_jump(p, BPF_JEQ, MLDV2_REPORT, 4, 0);
	cbpf_require(p, BPF_JGE, MLD_LISTENER_QUERY, true);
	cbpf_require(p, BPF_JGT, MLD_LISTENER_REDUCTION, false);
}

/* An IPv6 host is known by its interface identifier. */
static void require_not_from(struct cbpf *p, const struct addr *host, bool v6)
{
	const u32 source6 = offsetof(struct ipv6hdr, saddr);

	if (v6) {
		cbpf_emit(p, BPF_LD | BPF_W | BPF_ABS, source6 + 8);
		cbpf_jump(p, BPF_JEQ, ntohl(host->words[2]), 0, 3);
	}
	cbpf_match(p, BPF_W, v6 ? source6 + 12 : offsetof(struct iphdr, saddr),
		   ntohl(host->words[3]), false);
}

static u16 tap_protocol(const struct tap *tap)
{
	return tap->kind == TAP_MLD ? ETH_P_IPV6 : ETH_P_IP;
}

static int tap_filter(const struct tap *tap, int fd)
{
	struct cbpf p = {};

	cbpf_match(&p, BPF_W, SKF_AD_OFF + SKF_AD_PROTOCOL, tap_protocol(tap), true);
	if (tap->kind == TAP_MLD)
		require_mld(&p);
	else
		require_igmp(&p, tap->kind == TAP_ADVERTISEMENTS);
	/* A VLAN's frames show on its parent too: with its own index, or as another host's. */
	cbpf_match(&p, BPF_W, SKF_AD_OFF + SKF_AD_IFINDEX, tap->ifindex, true);
	cbpf_match(&p, BPF_W, SKF_AD_OFF + SKF_AD_PKTTYPE,
		   tap->outgoing ? PACKET_OUTGOING : PACKET_OTHERHOST, tap->outgoing);
	for (u32 i = 0; i < tap->n_muted; i++)
		require_not_from(&p, &tap->muted_hosts[i], tap->kind == TAP_MLD);
	return cbpf_attach(&p, fd, UINT32_MAX);
}

static void unmute_fire(struct timer *timer, u64 now)
{
	struct tap *tap = container_of(timer, struct tap, unmute);
	u32 n_muted = tap->n_muted;

	tap->n_muted = 0;
	if (!tap_filter(tap, event_get_fd(tap->readable)))
		return;
	tap->n_muted = n_muted;
	timer_set(&tap->agent->timers, timer, now + MUTE_MS);
}

static bool tap_is_muted(const struct tap *tap, const struct addr *host)
{
	for (u32 i = 0; i < tap->n_muted; i++)
		if (addr_equal(&tap->muted_hosts[i], host))
			return true;
	return false;
}

static void tap_mute(struct tap *tap, const struct addr *host, u64 now)
{
	if (tap->n_muted == TAP_MAX_MUTED)
		return;
	if (!tap->n_muted)
		timer_set(&tap->agent->timers, &tap->unmute, now + MUTE_MS);
	tap->muted_hosts[tap->n_muted++] = *host;
	tap_filter(tap, event_get_fd(tap->readable));
	tap->muted(tap, host);
}

static u32 tap_input(struct tap *tap, const u8 *packet, size_t len, u64 now)
{
	/* The filter has seen the whole IP header. */
	struct addr host =
		tap->kind == TAP_MLD ?
			addr_from_raw(AF_INET6, packet + offsetof(struct ipv6hdr, saddr)) :
			addr_from_raw(AF_INET, packet + offsetof(struct iphdr, saddr));
	u32 work;

	if (tap_is_muted(tap, &host))
		return PACKET_WORK;
	work = PACKET_WORK + tap->input(tap, packet, len, now);
	if (!tap->outgoing && flood_charge(&tap->flood, &host, work, now))
		tap_mute(tap, &host, now);
	return work;
}

static void tap_readable(evutil_socket_t fd, short what, void *data)
{
	static u8 packet[UINT16_MAX];
	struct tap *tap = data;
	struct tpacket_stats stats;
	socklen_t size = sizeof(stats);
	u64 now = clock_ms();

	for (u32 work = 0; work < TURN_WORK;) {
		ssize_t len = recv(fd, packet, sizeof(packet), 0);

		if (len < 0)
			break;
		work += tap_input(tap, packet, len, now);
	}
	if (!getsockopt(fd, SOL_PACKET, PACKET_STATISTICS, &stats, &size) && stats.tp_drops)
		tap->overran(tap, stats.tp_drops, now);
}

static void set_queue(int fd, int forced, int plain, int bytes)
{
	bytes /= 2; /* the kernel doubles it */
	if (setsockopt(fd, SOL_SOCKET, forced, &bytes, sizeof(bytes)))
		setsockopt(fd, SOL_SOCKET, plain, &bytes, sizeof(bytes));
}

/* Bound to a protocol, a socket comes after tc and costs forwarded packets nothing. */
int tap_open(struct tap *tap)
{
	struct sockaddr_ll where = {
		.sll_family = AF_PACKET,
		.sll_protocol = htons(tap->outgoing ? ETH_P_ALL : tap_protocol(tap)),
		.sll_ifindex = tap->ifindex,
	};
	int fd = socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), error;

	if (fd < 0)
		return -errno;
	set_queue(fd, SO_RCVBUFFORCE, SO_RCVBUF,
		  tap->kind == TAP_ADVERTISEMENTS ? SMALL_QUEUE_BYTES : REPORT_QUEUE_BYTES);
	set_queue(fd, SO_SNDBUFFORCE, SO_SNDBUF, SEND_QUEUE_BYTES);
	if (tap_filter(tap, fd) || bind(fd, (struct sockaddr *)&where, sizeof(where)))
		goto err;
	tap->unmute.fire = unmute_fire;
	tap->readable = event_new(tap->agent->base, fd, EV_READ | EV_PERSIST, tap_readable, tap);
	if (!tap->readable)
		goto err;
	event_add(tap->readable, NULL);
	return 0;
err:
	error = errno;
	close(fd);
	return -error;
}

void tap_close(struct tap *tap)
{
	socket_event_free(&tap->readable);
	timer_stop(&tap->agent->timers, &tap->unmute);
	tap->n_muted = 0;
}

int tap_send(struct tap *tap, const struct addr *group, const void *packet, size_t len)
{
	struct sockaddr_ll to = {
		.sll_family = AF_PACKET,
		.sll_protocol = htons(addr_is_v4(group) ? ETH_P_IP : ETH_P_IPV6),
		.sll_ifindex = tap->ifindex,
		.sll_halen = ETH_ALEN,
	};
	int fd = event_get_fd(tap->readable), error;
	socklen_t size = sizeof(error);

	/* A link that was down leaves an error behind, which the next send would return. */
	getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &size);
	addr_to_group_mac(group, to.sll_addr);
	return sendto(fd, packet, len, 0, (struct sockaddr *)&to, sizeof(to)) < 0 ? -errno : 0;
}

bool tap_is_drained(const struct tap *tap)
{
	int waiting = 0;

	return !tap->readable || ioctl(event_get_fd(tap->readable), FIONREAD, &waiting) || !waiting;
}
