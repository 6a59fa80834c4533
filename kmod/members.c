// SPDX-License-Identifier: GPL-2.0
/*
 * This host's own group memberships.
 *
 * The kernel has no notifier for them, but it announces a change with IGMP or MLD. A hook on
 * those reports makes us read its lists and send on what differs from last time. A timer catches
 * what no report tells: changes on an interface that is down, or under an old querier.
 */
#include <linux/igmp.h>
#include <linux/inetdevice.h>
#include <linux/netfilter_ipv4.h>
#include <linux/netfilter_ipv6.h>
#include <linux/sort.h>
#include <net/addrconf.h>
#include <net/mrh.h>

#include "mrh.h"

#define MRH_SCAN_INTERVAL HZ
#define MRH_SCAN_DELAY_MS 2 /* lets one scan serve a burst of reports */

struct mrh_member_key {
	u32 ifindex;
	struct addr group;
};

/* RFC 9776 3.2: the state of one group on one interface. */
struct mrh_filter {
	bool exclude;
	u32 n;
	struct addr *sources;
};

struct mrh_member {
	struct rb_node node;
	struct mrh_member_key key;
	struct mrh_filter filter;
	u64 scan; /* the last that saw it */
};

struct kmem_cache *mrh_member_cache __read_mostly;

#define to_member(n) rb_entry_safe(n, struct mrh_member, node)

/* Whether it is RCU-protected depends on the kernel; the group's lock holds it still in all. */
#define for_each_source4(im, sf)                                        \
	for (sf = (__force const struct ip_sf_list *)(im)->sources; sf; \
	     sf = (__force const struct ip_sf_list *)sf->sf_next)

#define for_each_source6(mc, sf) \
	for (sf = rcu_dereference((mc)->mca_sources); sf; sf = rcu_dereference(sf->sf_next))

/* @counts has the sockets that include and that exclude a source; @excluders all in that mode. */
static bool mrh_source_passes(const unsigned long *counts, unsigned long excluders)
{
	return counts[MCAST_INCLUDE] || counts[MCAST_EXCLUDE] != excluders;
}

static bool mrh_is_member4(const struct in_device *in_dev, __be32 source, __be32 group)
{
	struct ip_mc_list *im = rcu_dereference(in_dev->mc_list);
	const struct ip_sf_list *sf;
	unsigned long excluders;
	bool passes;

	while (im && im->multiaddr != group)
		im = rcu_dereference(im->next_rcu);
	if (!im)
		return false;
	spin_lock_bh(&im->lock);
	excluders = im->sfcount[MCAST_EXCLUDE];
	for_each_source4(im, sf)
	{
		if (sf->sf_inaddr == source)
			break;
	}
	passes = sf ? mrh_source_passes(sf->sf_count, excluders) : excluders != 0;
	spin_unlock_bh(&im->lock);
	return passes;
}

static bool mrh_is_member6(const struct inet6_dev *idev, const struct in6_addr *source,
			   const struct in6_addr *group)
{
	const struct ifmcaddr6 *mc = rcu_dereference(idev->mc_list);
	const struct ip6_sf_list *sf;
	unsigned long excluders;

	while (mc && !ipv6_addr_equal(&mc->mca_addr, group))
		mc = rcu_dereference(mc->next);
	if (!mc)
		return false;
	excluders = READ_ONCE(mc->mca_sfcount[MCAST_EXCLUDE]);
	for_each_source6(mc, sf)
	{
		if (ipv6_addr_equal(&sf->sf_addr, source))
			return mrh_source_passes(sf->sf_count, excluders);
	}
	return excluders;
}

/**
 * mrh_is_member - whether this host wants what a source sends to a group
 * @dev: the interface
 * @source: the source; IPv4 as ::ffff:a.b.c.d
 * @group: the group, likewise
 *
 * Context: Under rcu_read_lock(), not in a hard interrupt.
 * Return: true if the filter of some socket that joined on @dev lets it pass.
 */
bool mrh_is_member(const struct net_device *dev, const struct in6_addr *source,
		   const struct in6_addr *group)
{
	const struct in_device *in_dev = __in_dev_get_rcu(dev);
	const struct inet6_dev *idev = __in6_dev_get(dev);

	if (ipv6_addr_v4mapped(group))
		return in_dev && mrh_is_member4(in_dev, source->s6_addr32[3], group->s6_addr32[3]);
	return idev && mrh_is_member6(idev, source, group);
}
EXPORT_SYMBOL_GPL(mrh_is_member);

static size_t mrh_member_size(u32 n_sources)
{
	return nla_total_size(sizeof(u32)) + 2 * nla_total_size(sizeof(struct addr)) +
	       nla_total_size(0) + nla_total_size(n_sources * sizeof(struct addr));
}

static int mrh_member_put(struct sk_buff *msg, const struct mrh_member *member, u32 portid, u32 seq,
			  int flags)
{
	void *header = genlmsg_put(msg, portid, seq, &mrh_family, flags, MRH_CMD_MEMBER);
	const struct in6_addr *group = &member->key.group.in6;
	const struct mrh_filter *filter = &member->filter;
	struct in6_addr rp;

	if (!header || nla_put_u32(msg, MRH_A_IFINDEX, member->key.ifindex) ||
	    nla_put_in6_addr(msg, MRH_A_GROUP, group) ||
	    (filter->exclude && nla_put_flag(msg, MRH_A_EXCLUDE)) ||
	    (filter->n &&
	     nla_put(msg, MRH_A_SOURCES, filter->n * sizeof(struct addr), filter->sources)) ||
	    (!mrh_embedded_rp(group, &rp, NULL) && nla_put_in6_addr(msg, MRH_A_RP, &rp))) {
		genlmsg_cancel(msg, header);
		return -EMSGSIZE;
	}
	genlmsg_end(msg, header);
	return 0;
}

static void mrh_member_notify(struct mrh_net *mn, const struct mrh_member *member)
{
	struct sk_buff *msg = genlmsg_new(mrh_member_size(member->filter.n), GFP_KERNEL);

	if (msg && !mrh_member_put(msg, member, 0, 0, 0)) {
		genlmsg_multicast_netns(&mrh_family, mn->net, msg, 0, 0, GFP_KERNEL);
		return;
	}
	nlmsg_free(msg);
	genl_set_err(&mrh_family, mn->net, 0, 0, -ENOBUFS);
}

static int mrh_member_cmp(const void *key, const struct rb_node *node)
{
	return memcmp(key, &to_member(node)->key, sizeof(struct mrh_member_key));
}

static bool mrh_member_less(struct rb_node *a, const struct rb_node *b)
{
	return mrh_member_cmp(&to_member(a)->key, b) < 0;
}

static struct mrh_member *mrh_member_add(struct mrh_members *members,
					 const struct mrh_member_key *key)
{
	struct mrh_member *member;

	if (members->count == MRH_MAX_MEMBERS)
		return NULL;
	member = kmem_cache_zalloc(mrh_member_cache, GFP_KERNEL);
	if (!member)
		return NULL;
	member->key = *key;
	rb_add(&member->node, &members->known, mrh_member_less);
	members->count++;
	return member;
}

static void mrh_member_del(struct mrh_members *members, struct mrh_member *member)
{
	rb_erase(&member->node, &members->known);
	members->count--;
	kfree(member->filter.sources);
	kmem_cache_free(mrh_member_cache, member);
}

static int mrh_source_cmp(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct addr));
}

/* Where memory runs out, the difference stays, and the next scan finds it again. */
static void mrh_member_seen(struct mrh_net *mn, const struct mrh_member_key *key,
			    struct mrh_filter filter)
{
	struct mrh_members *members = &mn->members;
	struct mrh_member *member;
	size_t size;

	if (filter.n > MRH_MAX_SOURCES)
		filter = (struct mrh_filter){ .exclude = true };
	if (addr_is_link_group(&key->group) || (!filter.exclude && !filter.n))
		return;
	member = to_member(rb_find(key, &members->known, mrh_member_cmp));
	member = member ?: mrh_member_add(members, key);
	if (!member)
		return;
	member->scan = members->scan;

	size = filter.n * sizeof(struct addr);
	sort(filter.sources, filter.n, sizeof(struct addr), mrh_source_cmp, NULL);
	if (member->filter.exclude == filter.exclude && member->filter.n == filter.n &&
	    (!size || !memcmp(member->filter.sources, filter.sources, size)))
		return;
	filter.sources = size ? kmemdup(filter.sources, size, GFP_KERNEL) : NULL;
	if (size && !filter.sources)
		return;
	kfree(member->filter.sources);
	member->filter = filter;
	/* What the first scan finds is no change, and its dump follows. */
	if (members->scan != 1)
		mrh_member_notify(mn, member);
}

/* A filter lists the sources that are exceptions to its mode; it counts on where it is full. */
static void mrh_filter_add(struct mrh_filter *filter, const struct addr *source, bool passes)
{
	if (passes != filter->exclude && filter->n++ < MRH_MAX_SOURCES)
		filter->sources[filter->n - 1] = *source;
}

static void mrh_scan_ipv4(struct mrh_net *mn, const struct net_device *dev)
{
	const struct in_device *in_dev = __in_dev_get_rtnl(dev);
	struct mrh_member_key key = { .ifindex = dev->ifindex };
	struct ip_mc_list *im;

	if (!in_dev)
		return;
	for (im = rtnl_dereference(in_dev->mc_list); im; im = rtnl_dereference(im->next_rcu)) {
		struct mrh_filter filter = { .sources = mn->members.scratch };
		const struct ip_sf_list *sf;
		unsigned long excluders;
		struct addr source;

		spin_lock_bh(&im->lock);
		excluders = im->sfcount[MCAST_EXCLUDE];
		filter.exclude = excluders;
		for_each_source4(im, sf)
		{
			addr_set_v4(&source, sf->sf_inaddr);
			mrh_filter_add(&filter, &source,
				       mrh_source_passes(sf->sf_count, excluders));
		}
		spin_unlock_bh(&im->lock);
		addr_set_v4(&key.group, im->multiaddr);
		mrh_member_seen(mn, &key, filter);
	}
}

static void mrh_scan_ipv6(struct mrh_net *mn, const struct net_device *dev)
{
	struct mrh_member_key key = { .ifindex = dev->ifindex };
	struct inet6_dev *idev = __in6_dev_get(dev);
	const struct ifmcaddr6 *mc;

	if (!idev)
		return;
	mutex_lock(&idev->mc_lock);
	for (mc = rcu_dereference_protected(idev->mc_list, true); mc;
	     mc = rcu_dereference_protected(mc->next, true)) {
		unsigned long excluders = mc->mca_sfcount[MCAST_EXCLUDE];
		struct mrh_filter filter = { .exclude = excluders, .sources = mn->members.scratch };
		const struct ip6_sf_list *sf;

		rcu_read_lock();
		for_each_source6(mc, sf) mrh_filter_add(&filter, (const struct addr *)&sf->sf_addr,
							mrh_source_passes(sf->sf_count, excluders));
		rcu_read_unlock();
		key.group.in6 = mc->mca_addr;
		mrh_member_seen(mn, &key, filter);
	}
	mutex_unlock(&idev->mc_lock);
}

static void mrh_members_scan(struct mrh_net *mn)
{
	struct mrh_members *members = &mn->members;
	struct mrh_member *member, *next;
	struct net_device *dev;

	members->scan++;
	for_each_netdev(mn->net, dev) {
		mrh_scan_ipv4(mn, dev);
		mrh_scan_ipv6(mn, dev);
		cond_resched();
	}
	for (member = to_member(rb_first(&members->known)); member; member = next) {
		next = to_member(rb_next(&member->node));
		if (member->scan == members->scan)
			continue;
		mrh_member_notify(mn, &(struct mrh_member){ .key = member->key });
		mrh_member_del(members, member);
	}
}

void mrh_members_kick(struct mrh_members *members)
{
	if (!test_and_set_bit(0, &members->kicked))
		mod_delayed_work(system_unbound_wq, &members->work,
				 msecs_to_jiffies(MRH_SCAN_DELAY_MS));
}

static unsigned int mrh_report_hook(void *priv, struct sk_buff *skb,
				    const struct nf_hook_state *state)
{
	bool report;

	if (state->pf == NFPROTO_IPV4)
		report = ip_hdr(skb)->protocol == IPPROTO_IGMP;
	else
		report = ipv6_hdr(skb)->nexthdr == NEXTHDR_HOP &&
			 ipv6_addr_is_multicast(&ipv6_hdr(skb)->daddr);
	if (unlikely(report))
		mrh_members_kick(&mrh_pernet(state->net)->members);
	return NF_ACCEPT;
}

/* First, so that a firewall that drops the reports hides nothing. */
static const struct nf_hook_ops mrh_report_hooks[] = {
	{
		.hook = mrh_report_hook,
		.pf = NFPROTO_IPV4,
		.hooknum = NF_INET_LOCAL_OUT,
		.priority = NF_IP_PRI_FIRST,
	},
	{
		.hook = mrh_report_hook,
		.pf = NFPROTO_IPV6,
		.hooknum = NF_INET_LOCAL_OUT,
		.priority = NF_IP6_PRI_FIRST,
	},
};

static int mrh_members_start(struct mrh_net *mn)
{
	struct addr *scratch;
	int err;

	if (mn->members.scratch)
		return 0;
	scratch = kvmalloc_array(MRH_MAX_SOURCES, sizeof(*scratch), GFP_KERNEL);
	if (!scratch)
		return -ENOMEM;
	err = nf_register_net_hooks(mn->net, mrh_report_hooks, ARRAY_SIZE(mrh_report_hooks));
	if (err) {
		kvfree(scratch);
		return err;
	}
	mn->members.scan = 0;
	WRITE_ONCE(mn->members.scratch, scratch);
	queue_delayed_work(system_unbound_wq, &mn->members.work, MRH_SCAN_INTERVAL);
	return 0;
}

void mrh_members_stop(struct mrh_net *mn)
{
	struct mrh_members *members = &mn->members;

	if (!members->scratch)
		return;
	nf_unregister_net_hooks(mn->net, mrh_report_hooks, ARRAY_SIZE(mrh_report_hooks));
	while (members->known.rb_node)
		mrh_member_del(members, to_member(members->known.rb_node));
	kvfree(members->scratch);
	WRITE_ONCE(members->scratch, NULL);
}

static void mrh_members_work(struct work_struct *work)
{
	struct mrh_net *mn = container_of(to_delayed_work(work), struct mrh_net, members.work);
	struct mrh_members *members = &mn->members;

	rtnl_lock();
	clear_bit(0, &members->kicked);
	if (xa_empty(&members->watchers))
		mrh_members_stop(mn);
	if (members->scratch) {
		mrh_members_scan(mn);
		queue_delayed_work(system_unbound_wq, &members->work, MRH_SCAN_INTERVAL);
	}
	rtnl_unlock();
}

void mrh_members_unwatch(struct mrh_members *members, u32 portid)
{
	xa_erase(&members->watchers, portid);
}

int mrh_members_dump_start(struct netlink_callback *cb)
{
	struct mrh_net *mn = mrh_pernet(sock_net(cb->skb->sk));
	int err;

	cb->min_dump_alloc = nlmsg_total_size(genlmsg_total_size(mrh_member_size(MRH_MAX_SOURCES)));
	rtnl_lock();
	err = xa_err(xa_store(&mn->members.watchers, NETLINK_CB(cb->skb).portid, xa_mk_value(1),
			      GFP_KERNEL_ACCOUNT));
	err = err ?: mrh_members_start(mn);
	if (!err)
		mrh_members_scan(mn);
	rtnl_unlock();
	return err;
}

/* The first member from @key on. */
static struct mrh_member *mrh_member_from(const struct mrh_members *members,
					  const struct mrh_member_key *key)
{
	struct rb_node *node = members->known.rb_node, *found = NULL;

	while (node) {
		if (mrh_member_cmp(key, node) <= 0) {
			found = node;
			node = node->rb_left;
		} else {
			node = node->rb_right;
		}
	}
	return to_member(found);
}

/* From what the last scan saw, not from the kernel's lists: the events continue from there. */
int mrh_members_dump(struct sk_buff *msg, struct netlink_callback *cb)
{
	const struct mrh_net *mn = mrh_pernet(sock_net(msg->sk));
	struct mrh_member_key *next = (struct mrh_member_key *)cb->ctx;
	const struct mrh_member *member;

	BUILD_BUG_ON(sizeof(*next) > sizeof(cb->ctx));
	rtnl_lock();
	member = mrh_member_from(&mn->members, next);
	while (member && !mrh_member_put(msg, member, NETLINK_CB(cb->skb).portid,
					 cb->nlh->nlmsg_seq, NLM_F_MULTI))
		member = to_member(rb_next(&member->node));
	if (member)
		*next = member->key;
	else
		memset(next, 0xff, sizeof(*next));
	rtnl_unlock();
	return member ? msg->len ?: -EMSGSIZE : 0;
}

void mrh_members_init(struct mrh_members *members)
{
	xa_init(&members->watchers);
	INIT_DELAYED_WORK(&members->work, mrh_members_work);
}

int __init mrh_members_cache_create(void)
{
	mrh_member_cache = KMEM_CACHE(mrh_member, 0);
	return mrh_member_cache ? 0 : -ENOMEM;
}
