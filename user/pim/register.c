// SPDX-License-Identifier: GPL-2.0
/* Sends Registers as a source's DR, and obeys the RP's Register-Stops (RFC 7761 4.4.1). */
#include "lib/checksum.h"
#include "pim/machines.h"

#define NULL_GAP_MS 1000

static const struct addr *link_routable(const struct pim_link *link)
{
	if (!link)
		return NULL;
	if (addr_is_routable(&link->addr))
		return &link->addr;
	vec_for_each(addr, &link->secondaries)
		if (addr_is_routable(addr))
			return addr;
	return NULL;
}

/*
 * Picks an address that the RP can answer. It prefers the source's link, then the link towards the
 * RP, then any PIM link, and for IPv6 finally the node's SID.
 */
const struct addr *pim_register_source(const struct pim_entry *e)
{
	const struct addr *group = &e->key.group, *found;

	found = link_routable(pim_link(e->pim, e->view.rpf, group)) ?:
			link_routable(pim_link(e->pim, e->group->view.rpf, group));
	pim_for_each_link(link, e->pim)
		if (!found && link->family == addr_family(group))
			found = link_routable(link);
	return found || addr_is_v4(group) || addr_is_any(&e->pim->address) ? found :
									     &e->pim->address;
}

static void register_send(const struct pim_entry *e, u8 tclass)
{
	const struct addr *from = pim_register_source(e);

	if (!from)
		e->pim->counters[PIMC_TX_FAILED]++;
	else if (pim_send(e->pim, 0, from, &e->group->rp, tclass))
		e->pim->counters[PIMC_REGISTERS_TX]++;
}

/* RFC 7761 4.9.3: a dummy header names the flow; in IPv6, a dummy PIM header follows it. */
static void null_register_send(const struct pim_entry *e)
{
	const struct addr *source = &e->key.source, *group = &e->key.group;
	struct pim_buffer *b = &e->pim->out;
	const u8 zeros[PIM_HEADER_LEN] = {};

	pim_begin(b, PIM_REGISTER, 0);
	pim_put(b, PIM_REGISTER_NULL, 4);
	if (addr_is_v4(group)) {
		struct iphdr ip = { .version = 4,
				    .ihl = 5,
				    .tot_len = htons(sizeof(ip)),
				    .protocol = IPPROTO_PIM,
				    .saddr = source->words[3],
				    .daddr = group->words[3] };

		ip.check = htons(checksum_finish(checksum_add(0, &ip, sizeof(ip))));
		pim_put_bytes(b, &ip, sizeof(ip));
	} else {
		pim_put(b, 6 << 28, 4);
		pim_put(b, PIM_HEADER_LEN << 16 | IPPROTO_PIM << 8, 4);
		pim_put_bytes(b, &e->key, sizeof(e->key));
		pim_put(b, pim_checksum(source, group, zeros, sizeof(zeros)), PIM_HEADER_LEN);
	}
	register_send(e, PIM_TCLASS);
}

/* Of a domain's borders, the one that feeds the group registers all the domain's sources. */
static bool could_register(const struct pim_entry *e)
{
	const struct pim_entry *group = e->group;
	const struct pim_link *link = pim_link(e->pim, group->view.rpf, &e->key.group);

	return e->view.announced && link && group->view.feeds &&
	       !pim_link_bounds(link, &e->key.group);
}

void pim_register_update(struct pim_entry *e)
{
	if (!could_register(e)) {
		e->registering = PIM_REGISTER_NONE;
		e->register_at = 0;
	} else if (e->registering == PIM_REGISTER_NONE) {
		e->registering = PIM_REGISTER_JOIN;
		e->register_at = e->sending_since = e->null_at = 0;
	} else if (!pim_due(e, &e->register_at)) {
		return;
	} else if (e->registering == PIM_REGISTER_PRUNE) {
		e->registering = PIM_REGISTER_PENDING;
		e->register_at = e->pim->now + PIM_PROBE_SECONDS * 1000ULL;
		null_register_send(e);
	} else {
		e->registering = PIM_REGISTER_JOIN;
	}
}

/*
 * Some firewalls drop fragments. While long Registers go unanswered, null ones tell the RP of the
 * source all the same, and it then draws the data by the source tree.
 */
static void back_up_fragments(struct pim_entry *e, u32 len)
{
	u64 now = e->pim->now;

	if (len + pim_ip_header_len(addr_family(&e->key.group)) <= MRH_MIN_MTU ||
	    now < max(e->sending_since, e->null_at) + NULL_GAP_MS)
		return;
	e->null_at = now;
	null_register_send(e);
}

/* Sends a datagram to the RP. If the Register is too long, socket.c fragments it. */
void pim_register_data(struct pim_entry *e, const struct dp_event *event)
{
	bool v4 = addr_is_v4(&e->key.group);
	struct pim_buffer *b = &e->pim->out;
	u8 *inner = b->data + PIM_REGISTER_LEN;
	struct mrh_datagram d = {};

	if (e->registering != PIM_REGISTER_JOIN)
		return;
	pim_begin(b, PIM_REGISTER, 0);
	pim_put(b, 0, 4);
	pim_put_bytes(b, event->packet, min(event->len, PIM_MAX_LEN - PIM_REGISTER_LEN));
	if (!mrh_datagram_read(inner, b->data + b->len, b->len - PIM_REGISTER_LEN, v4, &d)) {
		e->pim->counters[PIMC_TX_FAILED]++;
		return;
	}
	b->len = PIM_REGISTER_LEN + d.len;
	/* The node that took a datagram into the domain has already decremented its TTL. */
	if (event->input != MRH_INPUT_CORE && v4)
		mrh_ipv4_decrement((struct iphdr *)inner);
	else if (event->input != MRH_INPUT_CORE)
		((struct ipv6hdr *)inner)->hop_limit--;
	register_send(e, d.tclass);
	e->sending_since = e->sending_since ?: e->pim->now;
	back_up_fragments(e, PIM_REGISTER_LEN + d.len);
}

static void stop_take(struct pim_entry *e)
{
	u32 ms = e->pim->settings.register_suppression * 1000;

	if (e->registering != PIM_REGISTER_JOIN && e->registering != PIM_REGISTER_PENDING)
		return;
	e->registering = PIM_REGISTER_PRUNE;
	e->sending_since = 0;
	e->register_at =
		e->pim->now + pim_random(e->pim, ms / 2, ms + ms / 2) - PIM_PROBE_SECONDS * 1000ULL;
	pim_mark(e);
}

void pim_register_stop_receive(struct pim *pim, const struct addr *from,
			       const struct mrh_flow_key *key)
{
	struct pim_entry *group = pim_find(pim, &addr_any, &key->group), *e;

	if (!group || !group->root || !addr_equal(from, &group->rp)) {
		pim->counters[PIMC_DROP_WRONG_RP]++;
		return;
	}
	pim->counters[PIMC_STOPS_RX]++;
	if (pim_addr_is_zero(&key->source))
		for (e = group->sources; e; e = e->next)
			stop_take(e);
	else if ((e = pim_find(pim, &key->source, &key->group)))
		stop_take(e);
}
