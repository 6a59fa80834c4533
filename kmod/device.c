// SPDX-License-Identifier: GPL-2.0
/*
 * The link type mrh, through which this host's own sockets send and receive. It is an Ethernet
 * device, like the veth that takes its place with the BPF engines.
 */
#include <linux/etherdevice.h>
#include <linux/ethtool.h>
#include <net/rtnetlink.h>

#include "mrh.h"

#define MRH_FEATURES (NETIF_F_SG | NETIF_F_HW_CSUM | NETIF_F_HIGHDMA)

static netdev_tx_t mrh_dev_xmit(struct sk_buff *skb, struct net_device *dev)
{
	const struct mrh_tables *t;

	rcu_read_lock();
	t = rcu_dereference(mrh_pernet(dev_net(dev))->tables);
	if (!t || !t->local || READ_ONCE(t->local->dev) != dev || !pskb_may_pull(skb, ETH_HLEN)) {
		dev_core_stats_tx_dropped_inc(dev);
		kfree_skb(skb);
		goto out;
	}
	dev_sw_netstats_tx_add(dev, 1, skb->len);
	skb->protocol = ((struct ethhdr *)skb->data)->h_proto;
	__skb_pull(skb, ETH_HLEN);
	skb_reset_network_header(skb);
	if (!mrh_ingress(t, skb, dev->ifindex))
		consume_skb(skb);
out:
	rcu_read_unlock();
	return NETDEV_TX_OK;
}

static int mrh_dev_init(struct net_device *dev)
{
	dev->tstats = netdev_alloc_pcpu_stats(struct pcpu_sw_netstats);
	return dev->tstats ? 0 : -ENOMEM;
}

static void mrh_dev_free(struct net_device *dev)
{
	free_percpu(dev->tstats);
}

/* There is no filter to load. */
static void mrh_dev_set_rx_mode(struct net_device *dev)
{
}

static const struct net_device_ops mrh_netdev_ops = {
	.ndo_init = mrh_dev_init,
	.ndo_start_xmit = mrh_dev_xmit,
	.ndo_get_stats64 = dev_get_tstats64,
	.ndo_set_rx_mode = mrh_dev_set_rx_mode,
	.ndo_set_mac_address = eth_mac_addr,
	.ndo_validate_addr = eth_validate_addr,
};

static const struct ethtool_ops mrh_ethtool_ops = {
	.get_link = ethtool_op_get_link,
};

static void mrh_dev_setup(struct net_device *dev)
{
	ether_setup(dev);
	eth_hw_addr_random(dev);
	dev->netdev_ops = &mrh_netdev_ops;
	dev->ethtool_ops = &mrh_ethtool_ops;
	dev->needs_free_netdev = true;
	dev->priv_destructor = mrh_dev_free;
	dev->flags |= IFF_NOARP;
	dev->priv_flags |= IFF_NO_QUEUE | IFF_LIVE_ADDR_CHANGE;
	dev->priv_flags &= ~IFF_TX_SKB_SHARING;
	dev->features = dev->hw_features = MRH_FEATURES;
#ifdef NETIF_F_LLTX /* before Linux 6.12 */
	dev->features |= NETIF_F_LLTX;
#else
	dev->lltx = true;
#endif
	dev->max_mtu = ETH_MAX_MTU;
	dev->needed_headroom =
		sizeof(struct ipv6hdr) + mrh_bitstring_header_len(MRH_DEFAULT_BSL) + ETH_HLEN;
}

static int mrh_dev_validate(struct nlattr *tb[], struct nlattr *data[],
			    struct netlink_ext_ack *extack)
{
	const struct nlattr *mac = tb[IFLA_ADDRESS];

	if (mac && (nla_len(mac) != ETH_ALEN || !is_valid_ether_addr(nla_data(mac)))) {
		NL_SET_ERR_MSG_ATTR(extack, mac, "not a unicast Ethernet address");
		return -EADDRNOTAVAIL;
	}
	return 0;
}

struct rtnl_link_ops mrh_link_ops __read_mostly = {
	.kind = MRH_LINK_KIND,
	.setup = mrh_dev_setup,
	.validate = mrh_dev_validate,
};
