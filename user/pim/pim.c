// SPDX-License-Identifier: GPL-2.0
#include "pim/state.h"

#define ROOM_POLL_MS 1000
#define SWEEP_GAP_MS 50
#define SWEEP_ENTRIES_PER_MS 100

u32 pim_random(struct pim *pim, u32 low, u32 high)
{
	return low + (u32)jrand48(pim->seed) % (high - low + 1ULL);
}

/* ALL-PIM-ROUTERS. */
struct addr pim_all_routers(int family)
{
	struct addr addr = { .words = { htonl(0xff020000), 0, 0, htonl(13) } };

	if (family == AF_INET)
		addr_set_v4(&addr, htonl(0xe000000d));
	return addr;
}

/* Sends what pim->out holds. */
bool pim_send(struct pim *pim, u32 ifindex, const struct addr *from, const struct addr *to,
	      u8 tclass)
{
	struct pim_packet packet = { ifindex, *from, *to, tclass, pim->out.data, pim->out.len };
	bool sent;

	pim_finish(&pim->out, from, to);
	sent = pim->ops->send(pim, &packet);
	pim->counters[sent ? PIMC_TX : PIMC_TX_FAILED]++;
	return sent;
}

void pim_link_send(struct pim_link *link, u8 tclass)
{
	struct addr to = pim_all_routers(link->family);

	pim_send(link->pim, link->port->ifindex, &link->addr, &to, tclass);
}

u32 pim_link_room(const struct pim_link *link)
{
	return min(link->port->mtu, PIM_MAX_LEN) - pim_ip_header_len(link->family);
}

static void settle_fire(struct timer *timer, u64 now)
{
	struct pim *pim = container_of(timer, struct pim, settle);

	pim->now = now;
	pim_settle(pim);
}

/* The pause after a sweep grows with its cost, so that no neighbor can keep the agent sweeping. */
static void sweep_fire(struct timer *timer, u64 now)
{
	struct pim *pim = container_of(timer, struct pim, sweep);

	pim->now = now;
	for (struct pim_root *root = pim->roots; root; root = root->hh.next)
		root->stale |= pim->routes_changed;
	pim->routes_changed = false;
	pim_border_update(pim);
	pim_flows_adopt(pim);
	pim_claims_adopt(pim);
	for (struct pim_entry *e = pim->entries; e; e = e->hh.next) {
		e->remap = true;
		pim_mark(e);
	}
	pim->next_sweep = now + SWEEP_GAP_MS + HASH_COUNT(pim->entries) / SWEEP_ENTRIES_PER_MS;
	pim_settle(pim);
}

void pim_sweep(struct pim *pim)
{
	timer_set(pim->timers, &pim->sweep, max(pim->now, pim->next_sweep));
}

static void room_fire(struct timer *timer, u64 now)
{
	struct pim *pim = container_of(timer, struct pim, room);

	pim->now = now;
	if (!flows_have_room(pim->flows)) {
		pim_await_room(pim);
		return;
	}
	pim_sweep(pim);
	flows_touch_all(pim->flows);
}

bool pim_is_full(const struct pim *pim)
{
	return pim->state_refused || timer_is_set(&pim->room);
}

/* One is kept for each type and sender, and the oldest makes room. */
void pim_refuse(struct pim *pim, struct pim_refusal refusal)
{
	struct pim_refusal *place = pim->refusals;

	for (struct pim_refusal *old = place; old < pim->refusals + PIM_MAX_REFUSALS; old++) {
		if (old->type == refusal.type && addr_equal(&old->from, &refusal.from)) {
			place = old;
			break;
		}
		if (old->when < place->when)
			place = old;
	}
	*place = refusal;
	place->when = pim->now;
}

void pim_await_room(struct pim *pim)
{
	if (!timer_is_set(&pim->room))
		timer_set(pim->timers, &pim->room, pim->now + ROOM_POLL_MS);
}

void pim_start(struct pim *pim, const struct pim_settings *settings, u64 now)
{
	pim->settle.fire = settle_fire;
	pim->sweep.fire = sweep_fire;
	pim->room.fire = room_fire;
	pim->border_rank = PIM_NO_CLAIM;
	pim_hook_add(pim);
	pim_configure(pim, settings, now);
}

void pim_configure(struct pim *pim, const struct pim_settings *settings, u64 now)
{
	pim->now = now;
	pim->settings = *settings;
	if (!settings->bootstrap)
		pim_bootstrap_free(pim);
	pim_for_each_link(link, pim)
		pim_link_configure(link);
	pim_sweep(pim);
}

void pim_stop(struct pim *pim, bool goodbye, u64 now)
{
	pim->now = now;
	pim_entries_free(pim, goodbye);
	for (u32 slot = 0; slot < PIM_MAX_PORTS; slot++)
		if (pim->ports[slot])
			pim_port_free(pim, pim->ports[slot], goodbye);
	pim_bootstrap_free(pim);
	pim_claims_free(pim);
	pim_first_free(pim);
	vec_free(&pim->dormant);
	flows_del_hook(pim->flows, &pim->hook);
	timer_stop(pim->timers, &pim->settle);
	timer_stop(pim->timers, &pim->sweep);
	timer_stop(pim->timers, &pim->room);
}

/* These four never leave their link. Returns the counter of a drop, or PIMC_RX. */
static enum pim_counter link_receive(struct pim *pim, const struct pim_packet *packet,
				     const struct pim_message *m)
{
	struct pim_link *link = pim_link(pim, pim_slot(pim, packet->ifindex), &packet->to);
	struct addr all = pim_all_routers(m->family);
	struct pim_neighbor *neighbor;

	if (!link)
		return PIMC_DROP_NOT_NEIGHBOR;
	/* RFC 5059 3.5.2 lets a Bootstrap come by unicast. */
	if (!addr_equal(&packet->to, &all) &&
	    (m->type != PIM_BOOTSTRAP || !pim_link_owns(link, &packet->to)))
		return PIMC_DROP_BAD_ADDRESS;
	if (pim_addr_is_zero(&packet->from) || addr_is_multicast(&packet->from) ||
	    pim_link_owns(link, &packet->from))
		return PIMC_DROP_BAD_ADDRESS;
	if (!pim_allows(&pim->settings.neighbors, &packet->from)) {
		pim_refuse(pim, (struct pim_refusal){ PIM_HELLO, packet->from });
		return PIMC_DROP_NOT_ALLOWED;
	}
	neighbor = pim_neighbor(link, &packet->from);
	if (m->type == PIM_HELLO)
		return pim_hello_receive(link, &packet->from, m);
	if (!neighbor)
		return PIMC_DROP_NOT_NEIGHBOR;
	pim->counters[PIMC_DROP_BAD_ADDRESS] += m->bad_records;
	if (m->type == PIM_JOIN_PRUNE)
		pim_join_prune_receive(neighbor, m);
	else if (m->type == PIM_ASSERT)
		pim_assert_receive(neighbor, m);
	else
		pim_bootstrap_receive(link, packet, m);
	return PIMC_RX;
}

static enum pim_counter dispatch(struct pim *pim, const struct pim_packet *packet,
				 const struct pim_message *m)
{
	if (m->type > PIM_ASSERT)
		return PIMC_DROP_UNKNOWN_TYPE;
	if (m->type != PIM_REGISTER && m->type != PIM_REGISTER_STOP)
		return link_receive(pim, packet, m);
	if (addr_is_multicast(&packet->to) || !addr_is_routable(&packet->from))
		return PIMC_DROP_BAD_ADDRESS;
	if (m->type == PIM_REGISTER)
		pim_register_receive(pim, packet, &m->reg);
	else
		pim_register_stop_receive(pim, &packet->from, &m->stop);
	return PIMC_RX;
}

void pim_receive(struct pim *pim, const struct pim_packet *packet, u64 now)
{
	struct pim_message m;
	u32 counter = pim_parse(&packet->from, &packet->to, packet->data, packet->len, &m);

	pim->now = now;
	pim_settle(pim);
	if (counter == PIM_OK)
		counter = dispatch(pim, packet, &m);
	pim->counters[PIMC_RX]++;
	if (counter != PIMC_RX)
		pim->counters[counter]++;
	else if (m.type == PIM_HELLO || m.type == PIM_BOOTSTRAP)
		pim_memos_changed(pim);
	if (counter != PIMC_RX && m.version == PIM_VERSION && m.type == PIM_HELLO)
		pim_hello_refused(pim, packet, &m);
	pim_message_free(&m);
	pim_settle(pim);
}
