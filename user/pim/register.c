// SPDX-License-Identifier: GPL-2.0
/* Register and Register-Stop, as the DR and as the RP (RFC 7761 4.4). */
#include "lib/checksum.h"
#include "pim/state.h"

#define PROBE_SECONDS 5
#define NULL_GAP_MS 1000
#define MAX_STOPS_PER_SECOND 2000
#define ECN_MASK 3
#define ECN_CE 3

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

/* An address that the RP can answer: on the source's link, or else on the way to the RP. */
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
	       !e->pim->ops->bounded(e->pim, link->port->ifindex, &e->key.group);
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
		e->register_at = e->pim->now + PROBE_SECONDS * 1000ULL;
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

/* One that is too long for the path is fragmented outside the tunnel; see socket.c. */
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
	/* What comes from the domain has paid its hop at the ingress. */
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
		e->pim->now + pim_random(e->pim, ms / 2, ms + ms / 2) - PROBE_SECONDS * 1000ULL;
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

/* Anyone can send Registers in another's name, so the answers are rationed. */
static void stop_send(struct pim *pim, const struct pim_packet *packet,
		      const struct mrh_flow_key *key)
{
	if (pim->stops_second != pim->now / 1000) {
		pim->stops_second = pim->now / 1000;
		pim->stops = 0;
	}
	if (++pim->stops > MAX_STOPS_PER_SECOND) {
		pim->counters[PIMC_STOPS_LIMITED]++;
		return;
	}
	pim_begin(&pim->out, PIM_REGISTER_STOP, 0);
	pim_put_masked(&pim->out, &key->group, 0);
	pim_put_unicast(&pim->out, &key->source);
	if (pim_send(pim, 0, &packet->to, &packet->from, PIM_TCLASS))
		pim->counters[PIMC_STOPS_TX]++;
}

/* Congestion that the Register met is passed on to a datagram that can carry the mark. */
static void decapsulate(struct pim *pim, const struct pim_packet *packet, u8 *copy,
			const struct mrh_datagram *d)
{
	struct iphdr *ip = (struct iphdr *)copy;

	if ((packet->tclass & ECN_MASK) == ECN_CE && d->tclass & ECN_MASK) {
		copy[1] |= d->v4 ? ECN_CE : ECN_CE << 4;
		if (d->v4) {
			ip->check = 0;
			ip->check = htons(checksum_finish(checksum_add(0, ip, ip->ihl * 4UL)));
		}
	}
	pim_inject(pim, MRH_INPUT_REGISTER, copy, d->len);
}

static struct pim_entry *register_entry(struct pim *pim, const struct pim_packet *packet,
					const struct mrh_flow_key *key)
{
	struct addr rp;

	if (!pim_allows(&pim->settings.registrars, &packet->from))
		pim->counters[PIMC_DROP_REGISTER_REFUSED]++;
	else if (pim_rp_of(pim, &key->group, &rp) && addr_equal(&rp, &packet->to))
		return pim_get(pim, &key->source, &key->group, true);
	else
		pim->counters[PIMC_DROP_WRONG_RP]++;
	pim_refuse(pim, (struct pim_refusal){ PIM_REGISTER, packet->from, key->group, packet->to });
	return NULL;
}

static void register_take(struct pim *pim, const struct pim_packet *packet,
			  const struct pim_register *reg, u8 *copy)
{
	const struct pim_settings *settings = &pim->settings;
	bool v4 = addr_is_v4(&reg->key.group);
	struct mrh_datagram d = {};
	struct pim_entry *e;

	if (!reg->null && !mrh_datagram_read(copy, copy + reg->len, reg->len, v4, &d)) {
		pim->counters[PIMC_DROP_BAD_CHECKSUM]++;
		return;
	}
	pim->counters[PIMC_REGISTERS_RX]++;
	e = register_entry(pim, packet, &reg->key);
	if (e && (reg->null || !e->idle_at))
		pim_memos_changed(pim);
	if (e) {
		pim_source_seen(e, PIM_TUNNEL, settings->keepalive);
		pim_settle(pim);
	}
	if (e && !e->spt && e->view.olist) {
		if (!reg->null)
			decapsulate(pim, packet, copy, &d);
		return;
	}
	if (e)
		pim_source_seen(e, PIM_TUNNEL, 3 * settings->register_suppression + PROBE_SECONDS);
	stop_send(pim, packet, &reg->key);
}

void pim_register_receive(struct pim *pim, const struct pim_packet *packet,
			  const struct pim_register *reg)
{
	u8 *copy;

	if (!addr_is_routable(&reg->key.source) ||
	    !pim_is_routed(&reg->key.source, &reg->key.group) ||
	    pim->ops->bounded(pim, packet->ifindex, &reg->key.group)) {
		pim->counters[PIMC_DROP_BAD_ADDRESS]++;
		return;
	}
	copy = xmemdup(reg->packet, reg->len);
	register_take(pim, packet, reg, copy);
	free(copy);
}
