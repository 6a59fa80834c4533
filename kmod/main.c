// SPDX-License-Identifier: GPL-2.0
/* Loading and unloading, and the coming and going of namespaces, devices and sockets. */
#include <linux/module.h>
#include <net/rtnetlink.h>

#include "mrh.h"

unsigned int mrh_net_id __read_mostly;

static int __net_init mrh_net_init(struct net *net)
{
	struct mrh_net *mn = mrh_pernet(net);

	mn->net = net;
	xa_init(&mn->hooks);
	mrh_members_init(&mn->members);
	return 0;
}

static void __net_exit mrh_net_pre_exit(struct net *net)
{
	struct mrh_net *mn = mrh_pernet(net);

	/* A namespace that never used the module does not wait for the RTNL. */
	if (mn->engine)
		mrh_engine_stop(mn);
	if (READ_ONCE(mn->members.scratch)) {
		rtnl_lock();
		mrh_members_stop(mn);
		rtnl_unlock();
	}
}

static void __net_exit mrh_net_exit(struct net *net)
{
	struct mrh_net *mn = mrh_pernet(net);

	cancel_delayed_work_sync(&mn->members.work);
	xa_destroy(&mn->members.watchers);
	mrh_engine_free(mn);
}

static struct pernet_operations mrh_net_ops = {
	.init = mrh_net_init,
	.pre_exit = mrh_net_pre_exit,
	.exit = mrh_net_exit,
	.id = &mrh_net_id,
	.size = sizeof(struct mrh_net),
};

static int mrh_netdev_event(struct notifier_block *nb, unsigned long event, void *info)
{
	struct net_device *dev = netdev_notifier_info_to_dev(info);
	struct mrh_net *mn = mrh_pernet(dev_net(dev));

	if (event == NETDEV_UNREGISTER)
		mrh_tables_forget(mn, dev);
	if (mn->members.scratch)
		mrh_members_kick(&mn->members);
	return NOTIFY_DONE;
}

static struct notifier_block mrh_netdev_notifier = {
	.notifier_call = mrh_netdev_event,
};

/* Anyone may bind a port once it is free, and must not inherit what was sent to it. */
static int mrh_netlink_event(struct notifier_block *nb, unsigned long event, void *info)
{
	const struct netlink_notify *closed = info;
	struct mrh_net *mn;

	if (event != NETLINK_URELEASE || closed->protocol != NETLINK_GENERIC)
		return NOTIFY_DONE;
	mn = mrh_pernet(closed->net);
	cmpxchg(&mn->listener, closed->portid, 0);
	mrh_members_unwatch(&mn->members, closed->portid);
	return NOTIFY_DONE;
}

static struct notifier_block mrh_netlink_notifier = {
	.notifier_call = mrh_netlink_event,
};

static void mrh_caches_destroy(void)
{
	rcu_barrier();
	kmem_cache_destroy(mrh_member_cache);
	kmem_cache_destroy(mrh_flow_cache);
}

static int __init mrh_module_init(void)
{
	int err = -ENOMEM;

	mrh_flow_cache = KMEM_CACHE(mrh_flow, SLAB_ACCOUNT);
	if (!mrh_flow_cache || mrh_members_cache_create())
		goto err_caches;
	err = register_pernet_subsys(&mrh_net_ops);
	if (err)
		goto err_caches;
	err = register_netdevice_notifier(&mrh_netdev_notifier);
	if (err)
		goto err_pernet;
	err = netlink_register_notifier(&mrh_netlink_notifier);
	if (err)
		goto err_netdev;
	err = rtnl_link_register(&mrh_link_ops);
	if (err)
		goto err_netlink;
	err = genl_register_family(&mrh_family);
	if (err)
		goto err_link;
	return 0;

err_link:
	rtnl_link_unregister(&mrh_link_ops);
err_netlink:
	netlink_unregister_notifier(&mrh_netlink_notifier);
err_netdev:
	unregister_netdevice_notifier(&mrh_netdev_notifier);
err_pernet:
	unregister_pernet_subsys(&mrh_net_ops);
err_caches:
	mrh_caches_destroy();
	return err;
}

static void __exit mrh_module_exit(void)
{
	genl_unregister_family(&mrh_family);
	rtnl_link_unregister(&mrh_link_ops);
	netlink_unregister_notifier(&mrh_netlink_notifier);
	unregister_netdevice_notifier(&mrh_netdev_notifier);
	unregister_pernet_subsys(&mrh_net_ops);
	mrh_caches_destroy();
}

module_init(mrh_module_init);
module_exit(mrh_module_exit);

MODULE_DESCRIPTION("Stateless multicast with the IPv6 Multicast Routing Header");
MODULE_LICENSE("GPL");
MODULE_ALIAS_RTNL_LINK(MRH_LINK_KIND);
