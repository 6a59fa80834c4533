// SPDX-License-Identifier: GPL-2.0
/* Whether XDP can send on an interface. The kernel drops in silence what it cannot send. */
#include <event2/event.h>
#include <linux/genetlink.h>
#include <unistd.h>

#include "dataplane/bpf_xmit.h"
#include "dataplane/nic.h"

/* From linux/netdev.h, which came with Linux 6.3. */
#define NETDEV_CMD_DEV_GET 1
#define NETDEV_A_DEV_IFINDEX 1
#define NETDEV_A_DEV_XDP_FEATURES 3
#define NETDEV_XDP_ACT_NDO_XMIT 4

#define NO_TRANSMIT "the driver has no XDP transmit"
#define DEAF_PEER "its veth peer has neither GRO nor an XDP program"

struct xmit_probe {
	struct dataplane *dp;
	void (*changed)(void *data);
	void *data;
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
	probe->changed(probe->data);
}

struct xmit_probe *xmit_probe_open(struct dataplane *dp, void (*changed)(void *data), void *data)
{
	struct xmit_probe *probe = xzalloc(sizeof(*probe));
	u32 group = 0;

	*probe = (struct xmit_probe){ dp, changed, data };
	probe->requests = nl_open(NETLINK_GENERIC);
	probe->family =
		probe->requests ? nl_resolve(probe->requests, "netdev", "mgmt", &group) : -1;
	if (probe->family < 0)
		return probe;
	probe->changes = nl_open(NETLINK_GENERIC);
	if (probe->changes && !nl_subscribe(probe->changes, group)) {
		probe->readable = event_new(dp->base, mnl_socket_get_fd(probe->changes->socket),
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
	return !probe->readable && probe->dp->engine != ENGINE_TC;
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

/* In Linux 6.1, these are the drivers that run XDP programs and have no ndo_xdp_xmit. */
static bool driver_only_receives(u32 ifindex)
{
	static const char *const drivers[] = { "nfp",	  "nfp_netvf", "nicvf",
					       "mlx4_en", "ixgbevf",   NULL };

	return nic_driver_is(ifindex, drivers);
}

/* These send from CPU n on ring n, and refuse a CPU without one. An application may be on any. */
static bool lacks_rings(u32 ifindex)
{
	static const char *const drivers[] = { "mlx5_core", "i40e", NULL };
	int channels = nic_driver_is(ifindex, drivers) ? nic_channels(ifindex) : -1;

	return channels >= 0 && channels < sysconf(_SC_NPROCESSORS_ONLN);
}

/* Hyper-V's synthetic NIC hands its XDP program and its frames to a function that comes and goes.
 */
bool port_find_function(struct nl *rtnl, struct bpf_port *port)
{
	static const char *const drivers[] = { "hv_netvsc", NULL };
	struct link_list members = {};
	u32 before = port->function;

	port->synthetic = nic_driver_is(port->hook, drivers);
	if (port->synthetic)
		members = link_members(rtnl, port->hook);
	port->function = members.n ? members.at[0].ifindex : 0;
	vec_free(&members);
	return port->function != before;
}

const char *xmit_probe_refusal(struct xmit_probe *probe, const struct bpf_port *port)
{
	struct nl *rtnl = probe->dp->rtnl;
	u32 ifindex = port->hook;
	struct link_info link, peer;
	bool veth;

	if (port->slots[0] >= PORT_SLOTS)
		return "this node has more interfaces than XDP has places for";
	if (port->local)
		return NULL;
	if (port->flags & PORT_STACKED)
		return "the macvlans or ipvlans on it would not hear what XDP sends";
	if (lacks_rings(ifindex))
		return "it has fewer channels (ethtool -L) than the host has CPUs";
	if (port->function && lacks_rings(port->function))
		return "its virtual function has fewer channels (ethtool -L) than the host has CPUs";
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
		return link.xdp_native && !driver_only_receives(ifindex) ? NULL : NO_TRANSMIT;
	link_query(rtnl, link.peer, NULL, link.peer_netns, &peer);
	return peer.xdp_native ? NULL : "its veth peer has no XDP program";
}
