// SPDX-License-Identifier: GPL-2.0
/* Putting the XDP program on an interface, alone or beside others, and undoing all that it took. */
#include <linux/if_ether.h>

#include "dataplane/bpf_xdp.h"
#include "dataplane/dispatcher.h"
#include "dataplane/hooks.h"
#include "dataplane/nic.h"

/* The kernel's words for a driver without XDP. Any others are the driver's own reason. */
#define NO_NATIVE_MODE "does not support XDP in native mode"

static int xdp_remove(struct loader *loader, const struct link_info *link)
{
	int fd = program_fd(loader, link->xdp_id);

	if (fd >= 0)
		return xdp_replace(loader->dp->rtnl, link->ifindex, -1, fd);
	return loader->dispatcher ? dispatcher_leave(loader->dispatcher, link->ifindex) : 0;
}

/*
 * On Linux 6.1, virtio_net accepts an MTU that is too large for the attached program, drops all
 * large frames, and refuses even to detach until the MTU is small again.
 */
static int xdp_remove_at_small_mtu(struct loader *loader, const struct link_info *link)
{
	struct nl *rtnl = loader->dp->rtnl;
	struct link_list uppers = link_uppers(rtnl, link->ifindex);
	int result = link_set_mtu(rtnl, link->ifindex, ETH_DATA_LEN) ?: xdp_remove(loader, link);

	link_set_mtu(rtnl, link->ifindex, link->mtu);
	/* The kernel lowers their MTUs with it, and does not raise them again. */
	vec_for_each(upper, &uppers)
		link_set_mtu(rtnl, upper->ifindex, upper->mtu);
	vec_free(&uppers);
	return result;
}

void xdp_detach(struct loader *loader, struct bpf_port *port, const struct link_info *link)
{
	struct error err;
	int result = 0;

	/* One that was attached by hand stays, and must not keep an earlier agent's tables. */
	if (link->xdp_native && program_kinship(loader, link->xdp_id) == KIN_BY_HAND) {
		if (instance_adopt(loader, link->xdp_id, false, &err))
			log_warn("%s", err.text);
	} else if (link->xdp_native) {
		result = xdp_remove(loader, link);
		if (result == -EINVAL && link->mtu > ETH_DATA_LEN)
			result = xdp_remove_at_small_mtu(loader, link);
	}
	if (result && !port->xdp_stuck)
		log_error("%s: cannot detach the XDP program: %s", link->name, strerror(-result));
	if (link->xdp_native || port->xdp_id || port->hooks.offloads_off)
		nic_restore(link->ifindex, port->hooks.offloads_off);
	port->xdp_stuck = result;
	port->xdp_id = port->hooks.offloads_off = 0;
}

/* libxdp loads programs for each try, so one that failed is not repeated until the link differs. */
static bool xdp_join(struct loader *loader, struct bpf_port *port, const struct link_info *link)
{
	int variant;

	if (port->local ||
	    (port->shut_out.xdp_id == link->xdp_id && port->shut_out.mtu == link->mtu))
		return false;
	port->shut_out = *link;
	/* Who asks for XDP by name gets all of it, rather than room for programs to come. */
	variant = dispatcher_join(loader->dispatcher, link->ifindex,
				  link->xdp_id || loader->dp->engine == ENGINE_AUTO);
	if (variant < 0)
		return false;
	port->xdp_guest = variant == VARIANT_GUEST;
	port->shut_out.mtu = 0;
	return true;
}

/* An earlier agent's program is replaced where it is: to move it would reset the NIC's rings. */
static int xdp_install(struct loader *loader, struct bpf_port *port, const struct link_info *link,
		       struct error *why)
{
	enum kinship kinship = link->xdp_id ? program_kinship(loader, link->xdp_id) : KIN_OWN;
	struct nl *rtnl = loader->dp->rtnl;

	if (kinship == KIN_FOREIGN)
		return link->xdp_native && xdp_join(loader, port, link) ?
			       0 :
			       error_set(why, "another XDP program is attached, and mrh cannot "
					      "join it by libxdp's dispatcher");
	if (link->xdp_id && !link->xdp_native)
		return error_set(why,
				 "the program is attached as generic XDP, which cannot replicate");
	if (kinship == KIN_BY_HAND)
		return instance_adopt(loader, link->xdp_id, true, why);
	if ((!link->xdp_id && xdp_join(loader, port, link)) ||
	    !xdp_replace(rtnl, link->ifindex, own_instance(loader)->programs[PROGRAM_XDP],
			 program_fd(loader, link->xdp_id)))
		return 0;
	if (strstr(rtnl->reason, NO_NATIVE_MODE))
		return error_set(why, "the driver has no XDP for this link");
	return error_set(why, "XDP was refused (%s)", rtnl->reason);
}

/*
 * Some drivers compare the MTU with the program only as it is attached, and drop large frames if
 * the MTU grows afterwards. A veth holds the MTU to what the program can take.
 */
static bool has_outgrown_xdp(const struct bpf_port *port, const struct link_info *link)
{
	return port->xdp_id && link->mtu > max(port->xdp_mtu, ETH_DATA_LEN) &&
	       !link_is(link, "veth");
}

int xdp_attach(struct loader *loader, struct bpf_port *port, struct link_info *link,
	       struct error *why)
{
	struct nl *rtnl = loader->dp->rtnl;

	if (has_outgrown_xdp(port, link)) {
		xdp_detach(loader, port, link);
		link_query(rtnl, port->hook, NULL, -1, link);
	}
	if (link->xdp_id && link->xdp_id == port->xdp_id)
		return 0;
	if (!port->dp->ethernet)
		return error_set(why, "XDP needs Ethernet");
	if (link_is(link, "bond"))
		return error_set(why, "XDP would see a bond's members and not the bond");
	if (port->xdp_stuck && link->xdp_id)
		return error_set(why, "the XDP program cannot be detached");
	port->xdp_guest = false;
	if (xdp_install(loader, port, link, why))
		return -1;
	link_query(rtnl, port->hook, NULL, -1, link);
	port->xdp_id = link->xdp_id;
	port->xdp_mtu = link->mtu;
	port->xdp_stuck = false;
	return 0;
}

static bool has_vlans(struct nl *rtnl, u32 ifindex)
{
	struct link_list uppers = link_uppers(rtnl, ifindex);
	bool found = false;

	vec_for_each(upper, &uppers)
		found |= link_is(upper, "vlan");
	vec_free(&uppers);
	return found;
}

/* A veth gets its tags from the other end, whatever its own offloads are. */
static bool xdp_sees_tags(struct loader *loader, struct bpf_port *port,
			  const struct link_info *link)
{
	if (!link_is(link, "veth"))
		return nic_keep_tags(port->hook, &port->hooks.offloads_off);
	return loader->reads_kernel && program_kinship(loader, link->xdp_id) != KIN_BY_HAND &&
	       veth_locate_tags(&port->hooks);
}

const char *xdp_choose_frames(struct loader *loader, struct bpf_port *port,
			      const struct link_info *link, bool has_uppers)
{
	bool sees_tags, vlans;

	if (port->local)
		return NULL;
	port->hooks.xdp_leaves = LEAVES_ALL;
	if (port->function)
		return "its frames arrive on a virtual function, which XDP takes for another interface";
	vlans = port->dp->flags & MRH_PORT_CORE && has_uppers &&
		has_vlans(loader->dp->rtnl, port->hook);
	sees_tags = xdp_sees_tags(loader, port, link);
	if (!sees_tags && vlans)
		return "XDP cannot tell its frames from those of the VLANs on it";
	/* Reading a veth's tag would add a tenth to the cost of transit. */
	if (!vlans && !(port->dp->flags & MRH_PORT_EDGE))
		port->hooks.skb_at = 0;
	port->hooks.xdp_leaves = LEAVES_MULTICAST;
	if (!sees_tags && port->dp->flags & MRH_PORT_EDGE)
		return "XDP cannot see the VLAN tags of the multicast that arrives";
	if (port->xdp_guest && port->dp->flags & MRH_PORT_EDGE)
		return "in libxdp's dispatcher, this kernel lets no program add a header "
		       "(`engine xdp` takes a free hook for itself)";
	port->hooks.xdp_leaves = 0;
	return NULL;
}
