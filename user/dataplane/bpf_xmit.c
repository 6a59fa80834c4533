// SPDX-License-Identifier: GPL-2.0
/* Whether XDP can send on an interface. The kernel drops in silence what it cannot send. */
#include <event2/event.h>
#include <linux/ethtool.h>
#include <linux/genetlink.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "dataplane/bpf_engine.h"
#include "dataplane/hooks.h"

/* From linux/netdev.h, which came with Linux 6.3. */
#define NETDEV_CMD_DEV_GET 1
#define NETDEV_A_DEV_IFINDEX 1
#define NETDEV_A_DEV_XDP_FEATURES 3
#define NETDEV_XDP_ACT_NDO_XMIT 4

#define NO_TRANSMIT "the driver has no XDP transmit"
#define DEAF_PEER "its veth peer has neither GRO nor an XDP program"

struct xmit_probe {
	struct bpf_engine *engine;
	struct nl *requests, *changes;
	struct event *readable;
	int family; /* negative where the kernel has none */
};

static void ignore(const struct nlmsghdr *nlh, void *data)
{
}

static void on_change(evutil_socket_t fd, short what, void *data)
{
	struct xmit_probe *probe = data;

	nl_receive(probe->changes, ignore, NULL);
	ports_recheck(probe->engine);
}

struct xmit_probe *xmit_probe_open(struct bpf_engine *engine)
{
	struct xmit_probe *probe = xzalloc(sizeof(*probe));
	u32 group = 0;

	probe->engine = engine;
	probe->requests = nl_open(NETLINK_GENERIC);
	probe->family =
		probe->requests ? nl_resolve(probe->requests, "netdev", "mgmt", &group) : -1;
	if (probe->family < 0)
		return probe;
	probe->changes = nl_open(NETLINK_GENERIC);
	if (probe->changes && !nl_subscribe(probe->changes, group)) {
		probe->readable =
			event_new(engine->dp->base, mnl_socket_get_fd(probe->changes->socket),
				  EV_READ | EV_PERSIST, on_change, probe);
		event_add(probe->readable, NULL);
	}
	return probe;
}

void xmit_probe_close(struct xmit_probe *probe)
{
	if (probe->readable)
		event_free(probe->readable);
	nl_close(probe->requests);
	nl_close(probe->changes);
	free(probe);
}

bool xmit_probe_needs_polling(const struct xmit_probe *probe)
{
	return !probe->readable && probe->engine->dp->engine != ENGINE_TC;
}

static void on_features(const struct nlmsghdr *nlh, void *data)
{
	const struct nlattr *table[NETDEV_A_DEV_XDP_FEATURES + 1];

	nl_parse(nlh, sizeof(struct genlmsghdr), table, NETDEV_A_DEV_XDP_FEATURES);
	if (table[NETDEV_A_DEV_XDP_FEATURES])
		*(u64 *)data = mnl_attr_get_u64(table[NETDEV_A_DEV_XDP_FEATURES]);
}

static bool kernel_says_yes(struct xmit_probe *probe, u32 ifindex)
{
	u64 features = 0;

	nl_begin_generic(probe->requests, probe->family, NETDEV_CMD_DEV_GET, 1, 0);
	mnl_attr_put_u32(nl_message(probe->requests), NETDEV_A_DEV_IFINDEX, ifindex);
	nl_talk(probe->requests, on_features, &features);
	return features & NETDEV_XDP_ACT_NDO_XMIT;
}

static int ethtool_ask(const struct bpf_engine *engine, u32 ifindex, void *command)
{
	struct ifreq request = { .ifr_data = command };

	return if_indextoname(ifindex, request.ifr_name) ?
		       ioctl(engine->inject_socket, SIOCETHTOOL, &request) :
		       -1;
}

/* @drivers ends with NULL. */
static bool driver_is(const struct bpf_engine *engine, u32 ifindex, const char *const *drivers)
{
	struct ethtool_drvinfo info = { .cmd = ETHTOOL_GDRVINFO };

	ethtool_ask(engine, ifindex, &info);
	while (*drivers && strcmp(info.driver, *drivers) != 0)
		drivers++;
	return *drivers;
}

/* In Linux 6.1, these are the drivers that run XDP programs and have no ndo_xdp_xmit. */
static bool driver_only_receives(const struct bpf_engine *engine, u32 ifindex)
{
	static const char *const drivers[] = { "nfp",	  "nfp_netvf", "nicvf",
					       "mlx4_en", "ixgbevf",   NULL };

	return driver_is(engine, ifindex, drivers);
}

/* These send from CPU n on ring n, and refuse a CPU without one. An application may be on any. */
static bool lacks_rings(const struct bpf_engine *engine, u32 ifindex)
{
	static const char *const drivers[] = { "mlx5_core", "i40e", NULL };
	struct ethtool_channels channels = { .cmd = ETHTOOL_GCHANNELS };

	return driver_is(engine, ifindex, drivers) && !ethtool_ask(engine, ifindex, &channels) &&
	       channels.combined_count < sysconf(_SC_NPROCESSORS_ONLN);
}

const char *xmit_probe_refusal(struct xmit_probe *probe, u32 ifindex)
{
	struct nl *rtnl = probe->engine->dp->rtnl;
	struct link_info link, peer;
	bool veth;

	if (ifindex == probe->engine->peer)
		return NULL;
	if (lacks_rings(probe->engine, ifindex))
		return "it has fewer channels (ethtool -L) than the host has CPUs";
	link_query(rtnl, ifindex, NULL, -1, &link);
	if (!strcmp(link.kind, "bond"))
		return "its members may not all send";
	if (probe->family >= 0 && kernel_says_yes(probe, ifindex))
		return NULL;
	veth = !strcmp(link.kind, "veth");
	if (probe->family >= 0)
		return veth ? DEAF_PEER : NO_TRANSMIT;
	/* Before 6.3, go by what can be seen; GRO in another namespace cannot. */
	if (!veth)
		return link.xdp_native && !driver_only_receives(probe->engine, ifindex) ?
			       NULL :
			       NO_TRANSMIT;
	link_query(rtnl, link.peer, NULL, link.peer_netns, &peer);
	return peer.xdp_native ? NULL : "its veth peer has no XDP program";
}
