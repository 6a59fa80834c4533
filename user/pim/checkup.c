// SPDX-License-Identifier: GPL-2.0
/* PIM's checks for `mrh doctor`. */
#include <mrh/rp.h>

#include "diagnosis/doctor.h"
#include "membership/service.h"
#include "pim/machines.h"
#include "pim/service.h"

/* How long a refusal is reported. By default, routers repeat Joins and Registers sooner. */
#define REFUSAL_MS 95000
/* The time that neighbors get to answer a Hello, and an RP to answer Registers. */
#define PATIENCE_MS 6000

static struct pim *const pim = &pim_router;

static bool embedded_is_refused(const struct addr *group)
{
	struct addr rp;

	return pim->settings.embedded_rp && mrh_rp_is_embedded(group) &&
	       !pim_allows(&pim->settings.embedded_groups, group) && !pim_rp_of(pim, group, &rp);
}

static void report_embedded(struct findings *findings, const struct addr *group)
{
	doctor_report(
		findings, SEVERITY_FAULT,
		"add an `embedded-rp allow` line for the group, if it should cross PIM routers",
		"%s is in use, but has no RP because no `embedded-rp allow` line names it",
		addr_str(group));
}

/* A refusal is judged by the present configuration, so that a cure shows at once. */
static void check_refusal(struct findings *findings, const struct pim_refusal *r)
{
	const struct pim_settings *settings = &pim->settings;

	if (r->type == PIM_HELLO) {
		if (!pim_allows(&settings->neighbors, &r->from))
			doctor_report(
				findings, SEVERITY_NOTE,
				"add a `pim allow` line for it, if it should be a neighbor",
				"the PIM router %s matches no `pim allow` line, so its Joins are ignored",
				addr_str(&r->from));
	} else if (r->type == PIM_REGISTER && !pim_allows(&settings->registrars, &r->from)) {
		doctor_report(
			findings, SEVERITY_FAULT,
			"add a `pim allow-register` line for it, if its sources should be heard",
			"Registers from %s for %s are refused: it matches no `pim allow-register` line",
			addr_str(&r->from), addr_str(&r->group));
	} else if (embedded_is_refused(&r->group)) {
		report_embedded(findings, &r->group);
	} else if (!pim_rp_is(pim, &r->group, &r->rp)) {
		doctor_report(
			findings, SEVERITY_FAULT,
			"give both routers the same RP for the group; see `mrh show rps`",
			"%s from %s are refused: it takes %s for the RP of %s, and this node does not",
			r->type == PIM_REGISTER ? "Registers" : "Joins", addr_str(&r->from),
			addr_str(&r->rp), addr_str(&r->group));
	}
}

/* On a LAN that another node feeds, sources from elsewhere are to be expected. */
static void report_stray(struct agent *agent, struct findings *findings, const struct pim_entry *e,
			 u32 ifindex)
{
	const struct port *port = agent_port(agent, ifindex);

	if (!port || membership_may_be_shared(ifindex) || port->dp.flags & MRH_PORT_STANDBY)
		return;
	doctor_report(
		findings, SEVERITY_FAULT,
		"if the sender belongs there, give the interface an address in its subnet, or "
		"name it in a `pim allow-source` line and route it by that interface",
		"%s: %s sends to %s from outside the interface's subnets, so no RP hears of it",
		port->dp.name, addr_str(&e->key.source), addr_str(&e->key.group));
}

/* On a PIM link without other routers, only a host can have sent what arrives. */
static bool check_source(struct agent *agent, struct findings *findings, const struct pim_entry *e)
{
	u32 ifindex = e->host_input && !pim_source_is_at(e, e->host_input) ? e->host_input : 0;

	if (e->view.announced || pim->ops->is_ssm(pim, &e->key.group))
		return false;
	for (u64 left = e->arrivals; left; left &= left - 1) {
		const struct pim_link *link = pim_link(pim, __builtin_ctzll(left), &e->key.group);

		if (link && !link->neighbors && !pim_source_is_at(e, link->port->ifindex))
			ifindex = link->port->ifindex;
	}
	if (!ifindex || (pim->n_ports && !e->group->root))
		return false;
	report_stray(agent, findings, e, ifindex);
	return true;
}

static void check_registers(struct findings *findings, const struct pim_entry *e)
{
	if (e->registering != PIM_REGISTER_JOIN)
		return;
	if (!pim_register_source(e))
		doctor_report(findings, SEVERITY_FAULT, "give a PIM interface a routable address",
			      "there is no address from which to register %s for %s",
			      addr_str(&e->key.source), addr_str(&e->key.group));
	else if (e->sending_since && clock_ms() > e->sending_since + PATIENCE_MS)
		doctor_report(
			findings, SEVERITY_NOTE,
			"let IP protocol 103 pass both ways, fragments too, and give the RP a "
			"route to the source by PIM routers",
			"the RP %s has not stopped the Registers of %s for %s",
			addr_str(&e->group->rp), addr_str(&e->key.source), addr_str(&e->key.group));
}

static void check_upstream(struct findings *findings, const struct pim_entry *e)
{
	const struct pim_link *link = pim_link(pim, e->view.rpf, &e->key.group);

	if (!link || !e->view.join_desired || e->view.upstream.epoch ||
	    (!pim_is_group(e) &&
	     (e->view.on_link || !e->spt || e->arrivals & pim_link_bit(link))) ||
	    clock_ms() < link->up_since + PATIENCE_MS || pim_link_bounds(link, &e->key.group))
		return;
	doctor_report(findings, SEVERITY_FAULT,
		      "run PIM on that router, let IP protocol 103 in, and check `pim allow`",
		      "%s: %s cannot be joined, because the next hop towards %s is no PIM neighbor",
		      link->port->name, addr_str(&e->key.group), addr_str(&e->root->addr));
}

static void check_group(struct findings *findings, const struct pim_entry *e)
{
	if (pim->n_ports && (e->view.members || e->n_announced) &&
	    embedded_is_refused(&e->key.group))
		report_embedded(findings, &e->key.group);
}

static void check_pim(struct agent *agent, struct findings *findings)
{
	for (const struct pim_refusal *r = pim->refusals; r < pim->refusals + PIM_MAX_REFUSALS; r++)
		if (r->when && clock_ms() < r->when + REFUSAL_MS)
			check_refusal(findings, r);
	for (const struct pim_entry *e = pim->entries; e; e = e->hh.next) {
		if (pim_is_group(e))
			check_group(findings, e);
		else if (check_source(agent, findings, e))
			continue;
		check_registers(findings, e);
		check_upstream(findings, e);
	}
	if (pim_store.error)
		doctor_report(findings, SEVERITY_NOTE, "let mrhd write to that folder",
			      "%s: %s; a restart may cut flows to PIM routers for a minute",
			      pim_store.path, strerror(pim_store.error));
}

static const struct checkup pim_checkup = { "pim", check_pim };
REGISTER(checkup, pim_checkup);
