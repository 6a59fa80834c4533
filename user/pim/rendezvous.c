// SPDX-License-Identifier: GPL-2.0
/* Receives Registers as the RP, and answers them with Register-Stops (RFC 7761 4.4.2). */
#include "lib/checksum.h"
#include "pim/input.h"

#define MAX_STOPS_PER_SECOND 2000
#define ECN_MASK 3
#define ECN_CE 3
/* Anyone can send Registers from a forged address, so the answers have a rate limit. */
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
	if (!pim_allows(&pim->settings.registrars, &packet->from))
		pim->counters[PIMC_DROP_REGISTER_REFUSED]++;
	else if (pim_rp_is(pim, &key->group, &packet->to))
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
		pim_source_seen(e, PIM_TUNNEL,
				3 * settings->register_suppression + PIM_PROBE_SECONDS);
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
