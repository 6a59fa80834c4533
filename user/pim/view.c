// SPDX-License-Identifier: GPL-2.0
/* RFC 7761's state summarization macros (4.1.5, 4.2.2, 4.6), and the domain's place in them. */
#include "pim/view.h"

#define NODES PIM_BIT(PIM_NODES)

/* What a view is worked out from. */
struct facts {
	const struct pim_claims *rivals;
	struct pim_rpf rpf;
	u64 dr;		   /* I_am_DR(), and the hosts that no other router serves */
	u64 won;	   /* Asserts */
	u64 beaten;	   /* whatever the metric */
	u64 members;	   /* of the source, inherited ones too */
	bool shared_nodes; /* a node wants the source, and has no shared tree of its own */
};

/* RFC 7761 4.6.3: a source tree beats a shared one, then the lower metric, the higher address. */
bool pim_metric_beats(const struct pim_metric *a, const struct pim_metric *b)
{
	if (a->rpt != b->rpt)
		return !a->rpt;
	if (a->preference != b->preference)
		return a->preference < b->preference;
	if (a->metric != b->metric)
		return a->metric < b->metric;
	return addr_cmp(&a->router, &b->router) > 0;
}

/* spt_assert_metric() or rpt_assert_metric(). */
struct pim_metric pim_route_metric(const struct pim_entry *e, const struct pim_link *link)
{
	return (struct pim_metric){ pim_is_group(e), e->view.preference, e->view.metric,
				    link->addr };
}

bool pim_upstream_equal(const struct pim_upstream *a, const struct pim_upstream *b)
{
	return !a->epoch == !b->epoch && a->slot == b->slot && addr_equal(&a->addr, &b->addr);
}

static u64 target_bit(const struct pim_entry *e, const struct want *want,
		      const struct pim_claims *rivals)
{
	const struct pim *pim = e->pim;
	u8 slot;

	if (want->owner == OWNER_PIM || want->kind == TARGET_HOLD)
		return 0;
	if (want->kind == TARGET_NODE)
		return want->id == pim->flows->params.id || pim_claimed_by(rivals, want->id) ?
			       0 :
			       NODES;
	slot = pim_slot(pim, want->id);
	if (pim_is_port(slot) && (!pim_link(pim, slot, &e->key.group) ||
				  pim->ops->bounded(e->pim, want->id, &e->key.group)))
		return 0;
	return PIM_BIT(slot);
}

static void read_members(struct pim_entry *e, struct facts *f)
{
	const struct flow *own = flows_find(e->pim->flows, &e->key.source, &e->key.group);
	const struct flow *flow = own ?: flows_find(e->pim->flows, &addr_any, &e->key.group);
	const struct pim_claims *on_shared_tree = pim_claims(e->pim, &e->group->key);
	struct pim_view *v = &e->view;
	struct wants wants = {};

	if (!flow)
		return;
	if (own) {
		vec_for_each(want, &own->wants) {
			v->wanted |= want->owner != OWNER_PIM;
			if (want->mode == WANT_INCLUDE)
				v->members |= target_bit(e, want, f->rivals);
		}
		v->members |= own->tree ? NODES : 0;
		v->wanted = (v->wanted || own->tree) && e->pim->n_ports;
	}
	if (pim_is_group(e))
		return;
	f->shared_nodes = flow->tree || flow->group->tree;
	f->members = f->shared_nodes ? NODES : 0;
	flow_effective_wants(flow, &wants);
	vec_for_each(want, &wants) {
		f->members |= target_bit(e, want, f->rivals);
		f->shared_nodes |= want->kind == TARGET_NODE && target_bit(e, want, on_shared_tree);
	}
	vec_free(&wants);
}

static void read_links(struct pim_entry *e, struct facts *f)
{
	struct pim_view *v = &e->view;

	f->dr = PIM_BIT(PIM_HOSTS);
	for (u32 slot = 0, seen = 0; seen < e->pim->n_ports; seen += !!e->pim->ports[slot++]) {
		const struct pim_link *link = pim_link(e->pim, slot, &e->key.group);

		f->dr |= link && link->is_dr ? PIM_BIT(slot) : 0;
	}
	for (const struct pim_leg *leg = e->legs; leg; leg = leg->next) {
		struct pim_metric mine = pim_route_metric(e, leg->link);
		u64 bit = pim_link_bit(leg->link);

		v->joins |= leg->join_expires ? bit : 0;
		v->pruned |= leg->rpt_expires && !leg->rpt_prune_at ? bit : 0;
		f->won |= leg->assert == PIM_WINNER ? bit : 0;
		if (leg->assert != PIM_LOSER)
			continue;
		f->beaten |= bit;
		if (bit != PIM_BIT(v->rpf) &&
		    (pim_is_group(e) || pim_metric_beats(&leg->winner, &mine)))
			v->lost |= bit;
	}
	v->include = v->members & ((f->dr & ~v->lost) | f->won);
	v->immediate = (v->joins | v->include) & ~v->lost;
}

/*
 * Whether a route by a port that is both core and PIM leads into the domain. Such a port reaches
 * PIM routers and other nodes alike, and a source on its subnet may be another node's own.
 */
static bool is_behind_core(const struct pim_entry *e, const struct facts *f)
{
	struct pim *pim = e->pim;

	if (!pim_is_port(f->rpf.slot) || !pim->ops->is_core ||
	    !pim->ops->is_core(pim, pim->ports[f->rpf.slot]->ifindex))
		return false;
	if (!f->rpf.on_link)
		return !f->rpf.neighbor;
	return pim_best_claim(f->rivals).rank == PIM_RANK_HERE &&
	       !(e->arrivals & PIM_BIT(f->rpf.slot));
}

/* `pim allow-source` puts a source on the link if no PIM router is on the way to it. */
static bool is_declared_on_link(const struct pim_entry *e, const struct facts *f)
{
	const struct pim_allow_list *allowed = &e->pim->settings.sources;

	return !pim_is_group(e) && pim_is_port(f->rpf.slot) && !f->rpf.neighbor && allowed->n &&
	       e->arrivals & PIM_BIT(f->rpf.slot) && pim_allows(allowed, &e->key.source);
}

/*
 * Finds the RPF interface. If another node has the source or the RP on one of its own links, the
 * flow is taken from the domain, wherever this node's routes point.
 */
static void read_route(struct pim_entry *e, struct facts *f)
{
	struct pim_view *v = &e->view;

	f->rpf = pim_root_rpf(e->pim, e->root);
	f->rpf.on_link |= is_declared_on_link(e, f);
	if ((!f->rpf.on_link && pim_best_claim(f->rivals).rank <= PIM_RANK_ON_LINK) ||
	    is_behind_core(e, f)) {
		f->rpf.slot = PIM_INSIDE;
		f->rpf.on_link = false;
		f->rpf.neighbor = NULL;
	}
	v->rpf = f->rpf.slot;
	v->on_link = f->rpf.on_link;
	v->preference = f->rpf.preference;
	v->metric = f->rpf.metric;
}

/* RPF'(): the Assert winner, where there is one. */
static void find_upstream(struct pim_entry *e, const struct facts *f)
{
	struct pim_link *link = pim_link(e->pim, e->view.rpf, &e->key.group);
	const struct pim_neighbor *neighbor = f->rpf.neighbor;
	struct pim_upstream *upstream = &e->view.upstream;
	const struct pim_leg *leg = pim_leg_find(e, link);

	if (!link || (e->view.on_link && !pim_is_group(e)) || pim_link_bounds(link, &e->key.group))
		return;
	upstream->by_assert = leg && leg->assert == PIM_LOSER;
	if (upstream->by_assert)
		neighbor = pim_neighbor(link, &leg->winner.router);
	if (!neighbor)
		return;
	upstream->addr = neighbor->addr;
	upstream->epoch = neighbor->epoch;
	upstream->recalled = neighbor->recalled;
	upstream->slot = e->view.rpf;
}

static void evaluate_group(struct pim_entry *e, const struct facts *f)
{
	struct pim_view *v = &e->view;
	bool interested = v->immediate || v->members & NODES || e->n_announced;

	if (interested && e->is_rp)
		v->rank = PIM_RANK_HERE;
	else if (interested && pim_is_port(v->rpf))
		v->rank = pim_rank(&f->rpf, f->dr & PIM_BIT(v->rpf));
	v->feeds = e->is_rp || pim_claim_holds(e, f->rivals);
	v->could_assert = (v->joins | v->include) & ~PIM_BIT(v->rpf);
	v->immediate |= v->feeds ? v->members & NODES : 0;
	v->join_desired = v->immediate && e->root;
	v->tracking = v->could_assert | (v->members & (f->dr | f->won)) |
		      (v->join_desired ? PIM_BIT(v->rpf) : 0);
	v->input = e->is_rp ? PIM_TUNNEL : v->rpf;
	v->olist = v->immediate & ~PIM_BIT(v->rpf);
}

/* Whether the source is one that this node, or another of the domain, is the DR for. */
static void find_owner(struct pim_entry *e, const struct facts *f)
{
	struct pim_view *v = &e->view;
	u32 input = v->rpf == PIM_INSIDE ? e->host_input : e->pim->ports[v->rpf]->ifindex;

	if (v->rpf == PIM_INSIDE)
		v->attached = e->arrivals & PIM_BIT(PIM_HOSTS);
	else
		v->attached = v->on_link && e->arrivals & f->dr & PIM_BIT(v->rpf);
	/* RFC 7761 6.2 is about Registers, which an SSM group never has. */
	v->stray = v->attached && input && !e->pim->ops->is_ssm(e->pim, &e->key.group) &&
		   !pim_source_is_at(e, input);
	v->attached &= !v->stray;
	v->announced = v->attached || (pim_best_claim(f->rivals).rank == PIM_RANK_HERE &&
				       (e->pim->n_ports || e->group->is_rp));
}

/*
 * The RFC's Update_SPTbit(): whether to take the source from its own tree. The switch waits for
 * data on that tree only if there is a shared tree to give up.
 */
static bool source_tree_works(const struct pim_entry *e, const struct facts *f)
{
	const struct pim_view *v = &e->view, *g = &e->group->view;
	bool arrives = e->arrivals & PIM_BIT(v->rpf);

	if (!e->group->root || v->on_link || v->announced || v->stray)
		return true;
	if (v->rpf == PIM_INSIDE &&
	    (arrives || g->input == PIM_INSIDE || (e->inherited && f->rivals)))
		return true;
	if (!v->join_desired)
		return false;
	if (e->spt_proven || !v->shared)
		return true;
	return arrives && (v->rpf != g->input || f->beaten & PIM_BIT(v->rpf) ||
			   (v->upstream.epoch && pim_upstream_equal(&v->upstream, &g->upstream)));
}

/*
 * Treats the rest of the domain as one more downstream interface of the border whose claim holds.
 * On the shared tree the group's claim counts, until another border has a better way to the source.
 */
static void add_domain(struct pim_entry *e, const struct facts *f)
{
	struct pim_view *v = &e->view;
	bool shared = e->group->view.feeds && f->shared_nodes, sought;
	bool switches = e->pim->settings.spt_switch || e->group->is_rp || f->rivals;

	/* CheckSwitchToSpt(). Data of a source tree that is joined keeps the timer going too. */
	sought = (v->shared & e->group->view.include) || shared || e->group->is_rp;
	if (e->idle_at && (e->spt || v->on_link || (sought && switches)))
		e->keepalive = true;
	sought = v->immediate || v->members & NODES ||
		 ((e->keepalive || v->announced) && (v->shared || f->members & NODES));
	if (v->attached)
		v->rank = PIM_RANK_HERE;
	else if (sought && pim_is_port(v->rpf))
		v->rank = pim_rank(&f->rpf, f->dr & PIM_BIT(v->rpf));
	v->feeds = pim_claim_holds(e, f->rivals);
	if (v->feeds)
		v->immediate |= (e->keepalive ? f->members : v->members) & NODES;
	if (shared && !(pim_is_port(v->rpf) && pim_outranked(e, f->rivals)))
		v->shared |= NODES;
}

static void evaluate_source(struct pim_entry *e, const struct facts *f)
{
	struct pim_view *v = &e->view, *g = &e->group->view;
	u64 inherited = ((g->joins & ~v->pruned) | (g->include & f->members)) & ~g->lost;
	u64 fed = v->rpf == PIM_INSIDE ? PIM_BIT(PIM_INSIDE) | PIM_BIT(PIM_HOSTS) : PIM_BIT(v->rpf);

	find_owner(e, f);
	v->shared = inherited & ~(f->beaten & ~PIM_BIT(g->rpf) & ~(e->spt ? PIM_BIT(v->rpf) : 0));
	add_domain(e, f);
	v->olist = (v->shared | v->immediate) & ~v->lost;
	v->join_desired = v->immediate || ((e->keepalive || v->announced) && v->olist);
	e->spt = source_tree_works(e, f);
	e->spt_proven = e->spt && (e->spt_proven || e->inherited || e->arrivals & fed);
	v->input = e->spt ? v->rpf : g->input;
	v->olist = (e->spt ? v->olist : v->shared) & ~PIM_BIT(v->input);
	/* A router that has no data must not win the right to forward it. */
	if (e->spt && e->arrivals & fed)
		v->could_assert = (inherited | v->joins | v->include) & ~PIM_BIT(v->rpf);
	v->tracking = inherited | v->joins | (v->members & (f->dr | f->won)) |
		      (v->join_desired ? PIM_BIT(v->rpf) : 0) |
		      (g->join_desired && !e->spt ? PIM_BIT(g->rpf) : 0);
}

void pim_evaluate(struct pim_entry *e)
{
	struct facts f = { .rivals = pim_claims(e->pim, &e->key) };

	if (!pim_is_group(e) && e->group->dirty)
		pim_evaluate(e->group);
	memset(&e->view, 0, sizeof(e->view));
	e->view.rank = PIM_NO_CLAIM;
	read_route(e, &f);
	read_members(e, &f);
	read_links(e, &f);
	find_upstream(e, &f);
	if (pim_is_group(e))
		evaluate_group(e, &f);
	else
		evaluate_source(e, &f);
}
