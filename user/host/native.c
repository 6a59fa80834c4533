// SPDX-License-Identifier: GPL-2.0
#include <netpacket/packet.h>
#include <unistd.h>

#include "host/native.h"
#include "kernel/socket.h"

#define READ_BUDGET 16

struct native {
	struct addr group;
	struct event *readable;
	void (*heard)(const struct addr *group);
	struct native_source {
		struct addr addr;
		u64 heard_at;
		bool muted; /* the socket's filter drops it until the next native_age() */
	} sources[STANDIN_SOURCES];
	u32 n;
};

static u32 n_open;

/* A source is known by its last 32 bits. What this host sends itself is passed over. */
static void native_filter(const struct native *native)
{
	const u32 source = addr_is_v4(&native->group) ? 12 : 20;
	struct cbpf p = {};
	u32 muted = 0;

	cbpf_match(&p, BPF_W, SKF_AD_OFF + SKF_AD_PKTTYPE, PACKET_LOOPBACK, false);
	cbpf_emit(&p, BPF_LD | BPF_W | BPF_ABS, SKF_NET_OFF + source);
	for (u32 i = 0; i < native->n; i++) {
		if (!native->sources[i].muted)
			continue;
		cbpf_require(&p, BPF_JEQ, ntohl(native->sources[i].addr.words[3]), false);
		muted++;
	}
	cbpf_attach(&p, event_get_fd(native->readable), muted < STANDIN_SOURCES ? UINT32_MAX : 0);
}

static void native_hear(struct native *native, const struct addr *addr)
{
	u32 i = 0, known = native->n;

	while (i < native->n && !addr_equal(&native->sources[i].addr, addr))
		i++;
	if (i == STANDIN_SOURCES || (i < native->n && native->sources[i].muted))
		return;
	native->sources[i] = (struct native_source){ *addr, clock_ms(), true };
	native->n = max(known, i + 1);
	native_filter(native);
	if (i == known)
		native->heard(&native->group);
}

static void on_readable(evutil_socket_t fd, short what, void *data)
{
	struct native *native = data;

	for (int i = 0; i < READ_BUDGET; i++) {
		struct sockaddr_storage from;
		socklen_t len = sizeof(from);
		struct addr source;

		if (recvfrom(fd, NULL, 0, 0, (struct sockaddr *)&from, &len) < 0)
			return;
		source = addr_from_sockaddr(&from);
		native_hear(native, &source);
	}
}

struct native *native_open(struct event_base *base, const struct join_key *key,
			   void (*heard)(const struct addr *group))
{
	struct sockaddr_storage group = addr_to_sockaddr(&key->group);
	struct native *native;
	int fd = n_open < NATIVE_MAX_GROUPS ?
			 socket(group.ss_family, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC,
				IPPROTO_UDP) :
			 -1;

	if (fd < 0)
		return NULL;
	if (setsockopt(fd, SOL_SOCKET, SO_BINDTOIFINDEX, &key->ifindex, sizeof(key->ifindex)) ||
	    bind(fd, (struct sockaddr *)&group, sizeof(group))) {
		close(fd);
		return NULL;
	}
	native = xzalloc(sizeof(*native));
	native->group = key->group;
	native->heard = heard;
	native->readable = event_new(base, fd, EV_READ | EV_PERSIST, on_readable, native);
	native_filter(native);
	/* Until it was bound, it took in every datagram of the host. */
	for (int i = 0; i < 4096 && recv(fd, NULL, 0, 0) >= 0; i++)
		;
	event_add(native->readable, NULL);
	n_open++;
	return native;
}

void native_age(struct native *native, u64 now)
{
	if (!native || !native->n)
		return;
	for (u32 i = native->n; i--;) {
		struct native_source *source = &native->sources[i];

		if (!source->muted && now - source->heard_at > NATIVE_HOLD_MS)
			*source = native->sources[--native->n];
		source->muted = false;
	}
	native_filter(native);
}

void native_close(struct native *native)
{
	if (!native)
		return;
	socket_event_free(&native->readable);
	free(native);
	n_open--;
}

bool native_subtract(const struct native *native, struct join *filter)
{
	bool any = join_is_any_source(filter);

	for (u32 i = 0; native && i < native->n; i++) {
		struct join_source *listed = join_source(filter, &native->sources[i].addr);

		if (listed && !any)
			vec_remove(&filter->sources, listed);
		else if (!listed && any)
			*vec_push(&filter->sources) =
				(struct join_source){ native->sources[i].addr, .excluded = 1 };
	}
	return any || filter->sources.n;
}
