// SPDX-License-Identifier: GPL-2.0
/* Checks each PIM message that arrives, and hands it to the file that deals with its type. */
#include "pim/input.h"
#include "pim/pim.h"

/*
 * Takes a Hello, Join/Prune, Assert or Bootstrap, which are valid only on the link that they were
 * sent on. Returns the counter of a drop, or PIMC_RX.
 */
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
