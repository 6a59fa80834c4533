// SPDX-License-Identifier: GPL-2.0
/* `show asserts`, `show pim`, `show rps`, and PIM's part of `show neighbors`. */
#include "domain/show.h"
#include "pim/service.h"

static struct pim *const pim = &pim_router;

static json_t *json_seconds_until(u64 when)
{
	u64 now = clock_ms();

	return when == TIMER_NEVER ? json_null() :
				     json_integer(when > now ? (when - now) / 1000 : 0);
}

static const char *family_name(const struct pim_link *link)
{
	return link->family == AF_INET ? "ipv4" : "ipv6";
}

static void list_neighbors(struct agent *agent, struct reply *reply)
{
	if (!pim->n_ports)
		return;
	reply_list(reply, "pim");
	pim_for_each_link(link, pim) {
		for (const struct pim_neighbor *n = link->neighbors; n; n = n->next) {
			u64 expires = pim_neighbor_expires(n);

			reply_item(reply, json_pack("{so so sb so sb sI so}", "interface",
						    json_text(link->port->name), "address",
						    json_addr(&n->addr), "dr",
						    addr_equal(&n->addr, &link->dr), "priority",
						    n->hello.has_priority ?
							    json_integer(n->hello.priority) :
							    json_null(),
						    "packing", n->hello.packing, "uptime",
						    (json_int_t)(clock_ms() - n->since) / 1000,
						    "expires", json_seconds_until(expires)));
		}
	}
}

static const struct neighbor_source pim_neighbors = { list_neighbors };
REGISTER(neighbor_source, pim_neighbors);

static json_t *form_counts(const struct pim_link *link, enum pim_assert_form form)
{
	return json_pack("{so ss ss sI sI sI sI}", "interface", json_text(link->port->name),
			 "family", family_name(link), "form", pim_assert_form_names[form],
			 "messages_sent", (json_int_t)link->sent.messages[form], "records_sent",
			 (json_int_t)link->sent.records[form], "messages_received",
			 (json_int_t)link->received.messages[form], "records_received",
			 (json_int_t)link->received.records[form]);
}

static json_t *assert_item(const struct pim_leg *leg)
{
	const struct pim_metric *winner = &leg->winner;

	return json_pack("{so so so ss so sI sI so}", "interface", json_text(leg->link->port->name),
			 "source", json_addr(&leg->entry->key.source), "group",
			 json_addr(&leg->entry->key.group), "state",
			 leg->assert == PIM_WINNER ? "winner" : "loser", "winner",
			 json_addr(&winner->router), "preference", (json_int_t)winner->preference,
			 "metric", (json_int_t)winner->metric, "expires",
			 json_seconds_until(leg->assert_at));
}

static json_t *link_item(const struct pim_link *link)
{
	json_t *dr = timer_is_set(&link->listening) ? json_null() : json_addr(&link->dr);
	u32 states[PIM_LOSER + 1] = {};

	for (const struct pim_entry *e = pim->entries; e; e = e->hh.next) {
		const struct pim_leg *leg = pim_leg_find(e, link);

		states[leg ? leg->assert : PIM_NO_INFO]++;
	}
	return json_pack("{so ss so sb si si}", "interface", json_text(link->port->name), "family",
			 family_name(link), "dr", dr, "packing", link->packing, "won",
			 states[PIM_WINNER], "lost", states[PIM_LOSER]);
}

static int show_asserts(struct agent *agent, int argc, char **argv, struct reply *reply,
			struct error *err)
{
	if (argc > 1 || (argc && strcmp(argv[0], "summary") != 0))
		return error_set(err, "usage: mrh show asserts [summary]");
	reply_list(reply, "links");
	pim_for_each_link(link, pim)
		reply_item(reply, link_item(link));
	reply_list(reply, "messages");
	pim_for_each_link(link, pim)
		for (int form = 0; form < PIM_ASSERT_FORMS; form++)
			reply_item(reply, form_counts(link, form));
	if (argc)
		return 0;
	reply_list(reply, "asserts");
	for (const struct pim_entry *e = pim->entries; e; e = e->hh.next)
		for (const struct pim_leg *leg = e->legs; leg; leg = leg->next)
			if (leg->assert)
				reply_item(reply, assert_item(leg));
	return 0;
}

static const struct command asserts_command = { "show asserts", "[summary]", false, show_asserts };
REGISTER(command, asserts_command);

static json_t *json_slot(u8 slot)
{
	static const char *const names[] = { "hosts", "domain", "domain", "register" };

	if (!pim_is_port(slot))
		return json_string(names[slot - PIM_HOSTS]);
	return pim->ports[slot] ? json_text(pim->ports[slot]->name) : json_null();
}

static json_t *entry_item(const struct pim_entry *e)
{
	static const char *const registers[] = { NULL, "sending", "stopped", "probing" };
	json_t *outputs = json_array();

	for (u64 left = e->view.olist; left; left &= left - 1)
		json_array_append_new(outputs, json_slot(__builtin_ctzll(left)));
	return json_pack("{so so so ss so so so ss?}", "source", json_addr(&e->key.source), "group",
			 json_addr(&e->key.group), "rp",
			 e->group->root ? json_addr(&e->group->rp) : json_null(), "tree",
			 e->spt ? "source" : "shared", "input", json_slot(e->view.input),
			 "joined_to",
			 e->joined_to.epoch ? json_addr(&e->joined_to.addr) : json_null(),
			 "outputs", outputs, "register", registers[e->registering]);
}

static int show_pim(struct agent *agent, int argc, char **argv, struct reply *reply,
		    struct error *err)
{
	reply_list(reply, "routes");
	for (const struct pim_entry *e = pim->entries; e; e = e->hh.next)
		reply_item(reply, entry_item(e));
	return 0;
}

static const struct command pim_command = { "show pim", NULL, false, show_pim };
REGISTER(command, pim_command);

static json_t *rp_item(const struct prefix *groups, const struct addr *rp, const char *from,
		       u64 expires)
{
	return json_pack("{ss so ss so}", "groups", prefix_str(groups), "rp", json_addr(rp), "from",
			 from, "expires", json_seconds_until(expires));
}

static int show_rps(struct agent *agent, int argc, char **argv, struct reply *reply,
		    struct error *err)
{
	const struct pim_static_rp *fixed = pim->settings.rps;

	reply_list(reply, "rps");
	for (u32 i = 0; i < pim->settings.n_rps; i++)
		reply_item(reply, rp_item(&fixed[i].groups, &fixed[i].addr,
					  fixed[i].override ? "override" : "static", TIMER_NEVER));
	for (const struct pim_zone *zone = pim->zones; zone; zone = zone->next)
		vec_for_each(rp, &zone->rps)
			reply_item(reply, rp_item(&rp->groups, &rp->addr, addr_str(&zone->bsr),
						  rp->expires));
	return 0;
}

static const struct command rps_command = { "show rps", NULL, false, show_rps };
REGISTER(command, rps_command);
