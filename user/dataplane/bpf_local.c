// SPDX-License-Identifier: GPL-2.0
/* mrh0 without the module: a veth, with the programs on its peer. */
#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/if_ether.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <linux/veth.h>
#include <netpacket/packet.h>
#include <sys/ioctl.h>
#include <sys/random.h>
#include <unistd.h>

#include "dataplane/bpf_local.h"
#include "dataplane/hooks.h"
#include "kernel/record_file.h"

/* All that bounces or is injected passes the peer, whatever mrh0 offers applications. */
#define PEER_MTU 65535

u32 veth_find(struct veth *veth)
{
	struct link_info local, peer;
	struct nl *rtnl = veth->rtnl;

	veth->local = veth->peer = 0;
	if (link_query(rtnl, 0, LOCAL_NAME, -1, &local) || strcmp(local.kind, "veth") != 0 ||
	    link_query(rtnl, 0, PEER_NAME, -1, &peer) || peer.peer != local.ifindex)
		return 0;
	veth->local = local.ifindex;
	return veth->peer = peer.ifindex;
}

static int link_delete(struct nl *rtnl, u32 ifindex)
{
	struct ifinfomsg *ifi = nl_begin(rtnl, RTM_DELLINK, 0, sizeof(*ifi));

	ifi->ifi_index = ifindex;
	return nl_talk(rtnl, NULL, NULL);
}

/* An address that is given keeps udev from changing it later. */
static void put_end(struct nlmsghdr *nlh, struct ifinfomsg *ifi, const char *name, u32 mtu)
{
	u8 mac[ETH_ALEN] = { 0x02 };

	if (getrandom(mac + 1, sizeof(mac) - 1, GRND_INSECURE) < 0)
		mac[5] = mtu == PEER_MTU;
	ifi->ifi_flags = ifi->ifi_change = IFF_NOARP;
	mnl_attr_put_strz(nlh, IFLA_IFNAME, name);
	mnl_attr_put(nlh, IFLA_ADDRESS, sizeof(mac), mac);
	mnl_attr_put_u32(nlh, IFLA_MTU, mtu);
}

static int veth_create(struct nl *rtnl, u32 ifindex, u32 mtu)
{
	struct ifinfomsg *ifi =
		nl_begin(rtnl, RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, sizeof(*ifi));
	struct nlmsghdr *nlh = nl_message(rtnl);
	struct nlattr *info, *data, *peer;

	ifi->ifi_index = ifindex;
	put_end(nlh, ifi, LOCAL_NAME, mtu);
	info = mnl_attr_nest_start(nlh, IFLA_LINKINFO);
	mnl_attr_put_strz(nlh, IFLA_INFO_KIND, "veth");
	data = mnl_attr_nest_start(nlh, IFLA_INFO_DATA);
	peer = mnl_attr_nest_start(nlh, VETH_INFO_PEER);
	put_end(nlh, mnl_nlmsg_put_extra_header(nlh, sizeof(*ifi)), PEER_NAME, PEER_MTU);
	mnl_attr_nest_end(nlh, peer);
	mnl_attr_nest_end(nlh, data);
	mnl_attr_nest_end(nlh, info);
	return nl_talk(rtnl, NULL, NULL);
}

static int feature_set(int socket, u32 command, bool on)
{
	struct ethtool_value value = { .cmd = command, .data = on };
	struct ifreq request = { .ifr_name = LOCAL_NAME, .ifr_data = (void *)&value };

	return ioctl(socket, SIOCETHTOOL, &request);
}

/* The peer is no host on this link. Where /proc is read-only, a few MLD reports are the cost. */
static void peer_silence(void)
{
	int fd = open("/proc/sys/net/ipv6/conf/" PEER_NAME "/disable_ipv6", O_WRONLY | O_CLOEXEC);

	if (fd < 0 || write(fd, "1", 1) != 1)
		log_debug(PEER_NAME ": cannot turn IPv6 off: %s", strerror(errno));
	if (fd >= 0)
		close(fd);
}

static int local_create(struct veth *veth, u32 mtu, struct error *err)
{
	struct nl *rtnl = veth->rtnl;
	struct link_info other;

	if (!link_query(rtnl, 0, LOCAL_NAME, -1, &other) && !strcmp(other.kind, "mrh"))
		return error_set(err, LOCAL_NAME " is the module's, and may be forwarding; "
						 "use engine kmod, or delete it");
	switch (veth_create(rtnl, record_local_index(rtnl), mtu)) {
	case 0:
		break;
	case -EEXIST:
		return error_set(err, "an interface is already named " LOCAL_NAME " or " PEER_NAME
				      "; rename or delete it");
	default:
		return error_set(err, "cannot make the veth " LOCAL_NAME ": %s", rtnl->reason);
	}
	peer_silence();
	return veth_find(veth) ? 0 : error_set(err, LOCAL_NAME " vanished as it was made");
}

int veth_make(struct veth *veth, struct loader *loader, u32 mtu, struct error *err)
{
	struct link_info local, peer;

	if (veth->inject_socket < 0)
		veth->inject_socket = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	if (veth->inject_socket < 0)
		return error_set(err, "cannot open a packet socket: %s", strerror(errno));
	if (!veth_find(veth) && local_create(veth, mtu, err))
		return -1;
	/* Without offloads the kernel finishes each packet; with GRO, XDP can send to it. */
	if (feature_set(veth->inject_socket, ETHTOOL_STXCSUM, false) ||
	    feature_set(veth->inject_socket, ETHTOOL_SGRO, true))
		return error_set(err, LOCAL_NAME ": cannot set its offloads: %s", strerror(errno));
	if (link_query(veth->rtnl, veth->local, NULL, -1, &local) ||
	    link_query(veth->rtnl, veth->peer, NULL, -1, &peer))
		return error_set(err, LOCAL_NAME ": %s", veth->rtnl->reason);
	/* An earlier agent's XDP program on the peer may hold the MTU to what fits in a page. */
	if (local.mtu != mtu && link_set_mtu(veth->rtnl, veth->local, mtu) &&
	    (xdp_replace(veth->rtnl, veth->peer, -1, program_fd(loader, peer.xdp_id)) ||
	     link_set_mtu(veth->rtnl, veth->local, mtu)))
		return error_set(err, LOCAL_NAME ": cannot set its MTU: %s", veth->rtnl->reason);
	if ((!(peer.flags & IFF_UP) && link_set_flag(veth->rtnl, veth->peer, IFF_UP, true)) ||
	    (!(local.flags & IFF_UP) && link_set_flag(veth->rtnl, veth->local, IFF_UP, true)))
		return error_set(err, LOCAL_NAME ": cannot set it up: %s", veth->rtnl->reason);
	return 0;
}

void veth_close(struct veth *veth, bool keep)
{
	if (!keep && veth_find(veth))
		link_delete(veth->rtnl, veth->local);
	if (veth->inject_socket >= 0)
		close(veth->inject_socket);
}

int veth_inject(const struct veth *veth, u32 input, const void *packet, size_t len)
{
	struct bounce_tag tag = { htonl(BOUNCE_MAGIC), BOUNCE_INPUT, input };
	struct sockaddr_ll to = {
		.sll_family = AF_PACKET,
		.sll_protocol = htons(len && *(const u8 *)packet >> 4 == 4 ? ETH_P_IP : ETH_P_IPV6),
		.sll_ifindex = veth->peer,
	};
	struct iovec parts[] = {
		{ &tag, sizeof(tag) },
		{ &to.sll_protocol, sizeof(to.sll_protocol) },
		{ (void *)packet, len },
	};
	struct msghdr message = { &to, sizeof(to), parts, ARRAY_SIZE(parts) };

	return sendmsg(veth->inject_socket, &message, 0) < 0 ? -errno : 0;
}
