// SPDX-License-Identifier: GPL-2.0
/*
 * Receivers that are older than mrh0. A membership names one interface for good, but a socket hears
 * its group on mrh0 too once anything has joined it there. So the agent joins in their place.
 *
 * A socket that joined on an earlier mrh0 keeps its source filter, and hears without
 * IP_MULTICAST_ALL, only if the new mrh0 has the same index. Its leave then takes a count off the
 * new mrh0 that it never added. So there is one stand-in for each such membership, and the kernel's
 * counts are right again. Those stand-ins are closed only once no socket has the group any more:
 * until then, closing one would take away the count of an application.
 */
#include "host/survivors.h"
#include "lib/groups.h"
#include "membership/audit.h"

static struct timer look;
static bool adopting; /* the next look is the first with mrh0's routes in place */

/* Each follow function returns whether the survivor is still there. */
static bool follow_orphan(struct survivor *survivor)
{
	if (!survivor_count_owners(survivor, NULL))
		return false;
	survivor_stand_in(survivor);
	return true;
}

/*
 * Returns the applications' share of @join, by subtracting the agent's own stand-ins. Those of
 * restored survivors stay in, because they hold the counts of applications.
 */
static struct join applications_share(const struct join *join)
{
	struct join share = join_copy(join);

	vec_for_each(other, &survivors.survivors) {
		if (other->kind == SURVIVOR_RESTORED || !other->standins.n ||
		    !addr_equal(&other->join.key.group, &join->key.group))
			continue;
		share.users -= min(share.users, other->standins.n);
		vec_for_each(own, &other->filter.sources) {
			struct join_source *source = join_source(&share, &own->addr);

			if (!source)
				continue;
			source->included -= min(source->included, own->included);
			source->excluded -= min(source->excluded, own->excluded);
		}
	}
	return share;
}

static bool follow_restored(struct survivor *survivor)
{
	const struct join *join =
		joins_find(&view.joins, survivors.ifindex, &survivor->join.key.group);

	if (!join)
		return !view.joins.sure || survivor->error;
	survivor_set_join(survivor, applications_share(join));
	survivor_choose_clue(survivor);
	return survivor_count_owners(survivor, NULL);
}

static void cookies_take(struct cookies *cookies)
{
	cookies->n = 0;
	vec_for_each(socket, &view.sockets)
		*vec_push(cookies) = socket->cookie;
	cookies_sort(cookies);
}

/*
 * Adopts a socket that no record lists. If it is bound to a group, that tells what it joined. It
 * does not tell the sources, so groups of the SSM range are left out.
 */
static void adopt_unrecorded(const struct udp_socket *socket)
{
	const struct addr *group = &socket->group;

	if (socket->member && view.joins.sure && addr_is_multicast(group) &&
	    group_is_forwarded(group) && !addr_is_ssm(group) &&
	    !joins_have_group(&view.joins, group) && !survivor_find(SURVIVOR_RESTORED, group) &&
	    !survivor_find(SURVIVOR_ORPHAN, group))
		survivor_add(SURVIVOR_ORPHAN, &(struct join){ { 0, *group }, 1 });
}

static void adopt(void)
{
	cookies_take(&survivors.elders);
	survivors.partial |= view.joins.partial;
	vec_for_each(join, &view.joins)
		if (join_is_early(join) && !survivor_find(SURVIVOR_EARLY, &join->key.group))
			survivor_add(SURVIVOR_EARLY, join);
	vec_for_each(socket, &view.sockets)
		adopt_unrecorded(socket);
}

/*
 * Someone has deleted mrh0, so all who had joined there become orphans. Their stand-ins are on the
 * deleted index too, so closing them takes no count from an application.
 */
static void orphan_all(void)
{
	sockets_read(&view.sockets);
	cookies_take(&survivors.elders);
	vec_for_each(survivor, &survivors.survivors)
		if (survivor->kind == SURVIVOR_RESTORED)
			survivor->kind = SURVIVOR_ORPHAN;
	vec_for_each(join, &view.joins) {
		struct join share = applications_share(join);

		if (join->key.ifindex == survivors.ifindex && share.users)
			survivor_add(SURVIVOR_ORPHAN, &share);
		vec_free(&share.sources);
	}
	vec_for_each(survivor, &survivors.survivors) {
		standins_close(&survivor->standins);
		survivor->filter.users = UINT32_MAX;
	}
	survivors.ifindex = view.agent->local_ifindex;
}

/* Reads the host's joins. Returns false if mrh0 has gone, and then keeps the last reading. */
static bool read_host(void)
{
	char name[IF_NAMESIZE];
	struct joins fresh;

	joins_read(&fresh);
	if (!if_indextoname(survivors.ifindex, name)) {
		joins_free(&fresh);
		return false;
	}
	joins_free(&view.joins);
	view.joins = fresh;
	if (survivors.survivors.n || adopting)
		sockets_read(&view.sockets);
	return true;
}

static void follow_all(u64 now)
{
	for (u32 i = survivors.survivors.n; i--;) {
		struct survivor *survivor = &survivors.survivors.at[i];

		if (survivor->kind == SURVIVOR_RESTORED && !follow_restored(survivor))
			survivor_remove(survivor);
	}
	for (u32 i = survivors.survivors.n; i--;) {
		struct survivor *survivor = &survivors.survivors.at[i];

		if ((survivor->kind == SURVIVOR_EARLY && !early_follow(survivor, now)) ||
		    (survivor->kind == SURVIVOR_ORPHAN && !follow_orphan(survivor)))
			survivor_remove(survivor);
	}
}

static void save(void)
{
	cookies_take(&survivors.sockets);
	record_save(&survivors, view.agent->kernel.rtnl);
}

static void look_at_host(bool audit)
{
	bool had_any = survivors.survivors.n, read;
	u64 started = clock_ms();

	if (survivors.ifindex != view.agent->local_ifindex)
		orphan_all();
	read = read_host();
	timer_set(&view.agent->timers, &look, joins_next_reading(started));
	if (!read)
		return;
	/* The audit must come first, since opening a stand-in makes the reading stale. */
	if (audit)
		audit_joins(&view.joins, look.when);
	if (adopting)
		adopt();
	adopting = false;
	follow_all(started);
	if (had_any || survivors.survivors.n)
		save();
}

static void on_look(struct timer *timer, u64 now)
{
	look_at_host(true);
}

/* Returns whether any of the recorded sockets is left. */
static bool resume(struct survivor *survivor, bool same_index)
{
	u32 owners = survivor_count_owners(survivor, &survivors.sockets);

	if (survivor->kind != SURVIVOR_RESTORED)
		return survivor->kind == SURVIVOR_EARLY || owners;
	if (!same_index) {
		survivor->kind = SURVIVOR_ORPHAN;
		return owners;
	}
	if (!owners)
		return false;
	survivor->uncounted = min(survivor->uncounted, survivor->join.users);
	if (survivor->clue != OWNERS_ANY)
		survivor->uncounted = min(survivor->uncounted, owners);
	survivor->error = standins_open(&survivor->standins, view.agent->local_ifindex,
					&survivor->join, survivor->uncounted);
	return survivor->uncounted;
}

/* This runs before mrh0 has its routes, so a second look finds the sockets that join in between. */
static int survivors_start(struct agent *started, struct error *err)
{
	view.agent = started;
	record_load(&survivors, view.agent->kernel.rtnl);
	if (survivors.survivors.n)
		sockets_read(&view.sockets);
	for (u32 i = survivors.survivors.n; i--;)
		if (!resume(&survivors.survivors.at[i],
			    survivors.ifindex == view.agent->local_ifindex))
			survivor_remove(&survivors.survivors.at[i]);
	survivors.ifindex = view.agent->local_ifindex;
	survivors.deleted = false;
	flows_add_hook(&view.agent->flows, &early_heard_hook);
	look.fire = on_look;
	adopting = !view.agent->dp.inherited;
	look_at_host(false);
	save();
	adopting = !view.agent->dp.inherited;
	timer_set(&view.agent->timers, &look, clock_ms());
	return 0;
}

static void survivors_ports_changed(struct agent *changed)
{
	if (survivors.ifindex != view.agent->local_ifindex)
		timer_set(&view.agent->timers, &look, clock_ms());
}

/* An edge may have gone on standby, or come back. */
static void survivors_tables_changed(struct agent *changed)
{
	vec_for_each(survivor, &survivors.survivors) {
		if (survivor->kind != SURVIVOR_EARLY ||
		    survivors.ifindex != view.agent->local_ifindex)
			continue;
		early_review_heard(survivor);
		survivor_stand_in(survivor);
	}
}

/* Records every membership of mrh0 before it is deleted, as the kernel forgets them with it. */
static void record_all(void)
{
	sockets_read(&view.sockets);
	survivors.partial = view.joins.partial;
	vec_for_each(join, &view.joins) {
		struct survivor *survivor;
		struct join share;

		if (join->key.ifindex != survivors.ifindex)
			continue;
		share = applications_share(join);
		survivor = survivor_find(SURVIVOR_RESTORED, &join->key.group);
		if (!survivor && share.users)
			survivor = survivor_add(SURVIVOR_RESTORED, &share);
		if (survivor)
			survivor->uncounted = share.users;
		vec_free(&share.sources);
	}
	/*
	 * The index is used again only if all sockets are recorded, because the leave of one that
	 * is not would take away another's count.
	 */
	survivors.deleted = !survivors.partial;
}

static void survivors_stop(struct agent *stopping, bool goodbye)
{
	look_at_host(false);
	if (goodbye)
		record_all();
	save();
	timer_stop(&view.agent->timers, &look);
	flows_del_hook(&view.agent->flows, &early_heard_hook);
	record_free(&survivors);
	joins_free(&view.joins);
	vec_free(&view.sockets);
}

static const struct service survivors_service = {
	.start = survivors_start,
	.ports_changed = survivors_ports_changed,
	.tables_changed = survivors_tables_changed,
	.stop = survivors_stop,
};
REGISTER(service, survivors_service);
