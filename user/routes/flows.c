// SPDX-License-Identifier: GPL-2.0
#include <utlist.h>

#include "lib/hash.h"
#include "lib/reserved.h"
#include "routes/flows.h"

/* Hooks that answer each other's changes for longer than this disagree for good. */
#define MAX_HOOK_ROUNDS 16

void flows_add_hook(struct flows *flows, struct flow_hook *hook)
{
	struct flow_hook **place = &flows->hooks;

	while (*place && (*place)->order <= hook->order)
		place = &(*place)->next;
	hook->next = *place;
	*place = hook;
}

void flows_del_hook(struct flows *flows, struct flow_hook *hook)
{
	if (flows->hooks)
		LL_DELETE(flows->hooks, hook);
}

static struct flow *flow_find(const struct flows *flows, const struct addr *source,
			      const struct addr *group)
{
	struct mrh_flow_key key = { *source, *group };
	struct flow *flow;

	HASH_FIND(hh, flows->table, &key, sizeof(key), flow);
	return flow;
}

const struct flow *flows_find(const struct flows *flows, const struct addr *source,
			      const struct addr *group)
{
	return flow_find(flows, source, group);
}

static bool flow_is_group(const struct flow *flow)
{
	return flow->group == flow;
}

/* Otherwise it is on its way out, or only heads a list. */
static bool flow_is_wanted(const struct flow *flow)
{
	return flow->wants.n || flow->tree;
}

static void flow_mark(struct flows *flows, struct flow *flow)
{
	if (flow->dirty)
		return;
	flow->dirty = true;
	LL_PREPEND2(flows->dirty, flow, next_dirty);
}

static void flow_changed(struct flows *flows, struct flow *flow)
{
	flow->group->changed = true;
	flow_mark(flows, flow);
}

static struct flow *flow_new(struct flows *flows, const struct addr *source,
			     const struct addr *group, struct flow *head)
{
	struct flow *flow = xzalloc(sizeof(*flow));

	flow->key = (struct mrh_flow_key){ *source, *group };
	flow->group = head ?: flow;
	if (head)
		DL_APPEND(head->sources, flow);
	HASH_ADD(hh, flows->table, key, sizeof(flow->key), flow);
	return flow;
}

static u32 flows_limit(const struct flows *flows, const struct addr *group)
{
	return MRH_MAX_FLOWS - (addr_is_reserved(group) ? 0 : flows->reserve);
}

bool flows_have_room(const struct flows *flows)
{
	return HASH_COUNT(flows->table) + 2 <= flows_limit(flows, &addr_any);
}

/* Finds or makes the entry; NULL if that would leave more than @limit in the table. */
static struct flow *flow_get(struct flows *flows, const struct addr *source,
			     const struct addr *group, u32 limit)
{
	struct flow *flow = flow_find(flows, source, group), *head;

	if (flow)
		return flow;
	head = flow_find(flows, &addr_any, group);
	if (HASH_COUNT(flows->table) + !head + !addr_is_any(source) > limit) {
		flows->refused++;
		return NULL;
	}
	if (!head)
		head = flow_new(flows, &addr_any, group, NULL);
	return addr_is_any(source) ? head : flow_new(flows, source, group, head);
}

static void flow_free(struct flows *flows, struct flow *flow)
{
	HASH_DEL(flows->table, flow);
	free(flow->wants.at);
	free(flow->tree);
	free(flow);
}

/* Wants are kept in this order, so that one target's lie together. */
static u64 want_rank(const struct want *want)
{
	return (u64)want->kind << 40 | (u64)want->id << 8 | want->owner;
}

static u32 wants_place(const struct wants *wants, const struct want *want)
{
	u32 low = 0, high = wants->n;

	while (low < high) {
		u32 middle = (low + high) / 2;

		if (want_rank(&wants->at[middle]) < want_rank(want))
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* Returns whether that changed anything. */
static bool wants_set(struct wants *wants, struct want want)
{
	u32 i = wants_place(wants, &want);
	bool found = i < wants->n && want_rank(&wants->at[i]) == want_rank(&want);

	if (want.mode == (found ? wants->at[i].mode : WANT_NONE))
		return false;
	if (want.mode == WANT_NONE) {
		memmove(wants->at + i, wants->at + i + 1, (--wants->n - i) * sizeof(want));
		return true;
	}
	if (!found) {
		*vec_push(wants) = want;
		memmove(wants->at + i + 1, wants->at + i, (wants->n - 1 - i) * sizeof(want));
	}
	wants->at[i] = want;
	return true;
}

int flows_want(struct flows *flows, const struct addr *source, const struct addr *group,
	       struct want want)
{
	bool adds = want.mode != WANT_NONE;
	struct flow *flow = adds ? flow_get(flows, source, group, flows_limit(flows, group)) :
				   flow_find(flows, source, group);

	if (!flow)
		return adds ? -ENOSPC : 0;
	if (wants_set(&flow->wants, want))
		flow_changed(flows, flow);
	return 0;
}

static void flows_count_tree(struct flows *flows, const struct tree *tree, int change)
{
	u32 most = MRH_MAX_VERTICES;

	if (!tree)
		return;
	flows->trees[min(tree->n, most)] += change;
	while (most && !flows->trees[most])
		most--;
	flows->max_header_len =
		most ? (sizeof(struct mrh_hdr) + most * sizeof(struct mrh_vertex) + 7) & ~7u : 0;
}

int flows_set_tree(struct flows *flows, const struct mrh_flow_key *key, const struct tree *tree)
{
	struct flow *flow =
		tree ? flow_get(flows, &key->source, &key->group, flows_limit(flows, &key->group)) :
		       flow_find(flows, &key->source, &key->group);

	if (!flow)
		return tree ? -ENOSPC : 0;
	if (tree_equal(flow->tree, tree))
		return 0;
	flows_count_tree(flows, flow->tree, -1);
	flows_count_tree(flows, tree, 1);
	free(flow->tree);
	flow->tree = tree ? xmemdup(tree, tree_size(tree)) : NULL;
	flow_changed(flows, flow);
	return 0;
}

void flows_touch(struct flows *flows, const struct addr *source, const struct addr *group)
{
	struct flow *flow = flow_find(flows, source, group);

	if (flow)
		flow_mark(flows, flow);
}

void flows_touch_all(struct flows *flows)
{
	for (struct flow *flow = flows->table; flow; flow = flow->hh.next)
		flow_mark(flows, flow);
}

void flow_effective_wants(const struct flow *flow, struct wants *wants)
{
	const struct wants *own = &flow->wants, *shared = &flow->group->wants;

	for (u32 i = 0, j = 0; i < own->n || j < shared->n;) {
		u64 mine = i < own->n ? want_rank(&own->at[i]) : UINT64_MAX;
		u64 theirs = j < shared->n ? want_rank(&shared->at[j]) : UINT64_MAX;
		const struct want *want = mine <= theirs ? &own->at[i] : &shared->at[j];

		if (want->mode == WANT_INCLUDE)
			*vec_push(wants) = *want;
		i += mine <= theirs;
		j += theirs <= mine;
	}
}

static void draft_add_targets(struct flow_draft *draft, u16 self)
{
	struct wants wants = {};

	flow_effective_wants(draft->flow, &wants);
	vec_for_each(want, &wants) {
		if (want > wants.at && want[-1].kind == want->kind && want[-1].id == want->id)
			continue;
		if (want->kind == TARGET_PORT)
			*vec_push(&draft->outputs) = want->id;
		else if (want->kind == TARGET_NODE && want->id != self && !draft->tree)
			*vec_push(&draft->nodes) = want->id;
	}
	vec_free(&wants);
}

bool flows_draft(const struct flows *flows, const struct flow *flow, struct flow_draft *draft)
{
	*draft = (struct flow_draft){
		.flow = flow,
		.rule.flags = MRH_FLOW_FROM_CORE | MRH_FLOW_FROM_EDGES,
		.tree = flow->tree ?: flow->group->tree,
	};
	if (!flow_is_wanted(flow))
		return false;
	draft_add_targets(draft, flows->params.id);
	for (struct flow_hook *hook = flows->hooks; hook; hook = hook->next)
		if (hook->adjust)
			hook->adjust(hook, draft);
	return !draft->absent;
}

void flow_draft_free(struct flow_draft *draft)
{
	vec_free(&draft->outputs);
	vec_free(&draft->nodes);
}

/* RFC 8279 3: one header per set that holds a receiver. */
static void bitstrings_encode(struct nodeset *nodes, const struct mrh_params *params,
			      struct dp_flow *entry)
{
	struct mrh_hdr *mrh = NULL;

	nodeset_sort(nodes);
	vec_for_each(id, nodes) {
		u32 set = mrh_set_of(*id, params->bsl);

		if (*id == params->id || set >= MRH_MAX_SETS)
			continue;
		if (!mrh || mrh->set != set) {
			mrh = &vec_push(&entry->headers)->mrh;
			mrh_init(mrh, params->type_bitstring, params->subdomain, params->bsl / 8);
			mrh->set = set;
		}
		mrh_bit_set(mrh->data, *id, params->bsl);
	}
}

static int draft_install(struct flows *flows, struct flow_draft *draft)
{
	struct dp_flow entry = {
		.key = draft->flow->key,
		.rule = draft->rule,
		.outputs = { draft->outputs.at, draft->outputs.n },
		.steering = draft->tree,
		.mtu = draft->mtu,
	};
	int error;

	if (draft->tree)
		tree_encode(draft->tree, &flows->params, &entry);
	else
		bitstrings_encode(&draft->nodes, &flows->params, &entry);
	error = flows->dp->ops->set_flow(flows->dp, &entry);
	vec_free(&entry.headers);
	return error;
}

static void flow_uninstall(struct flows *flows, struct flow *flow)
{
	if (flow->installed)
		flows->dp->ops->del_flow(flows->dp, &flow->key);
	flow->installed = flow->refused = false;
}

static void flow_install(struct flows *flows, struct flow *flow)
{
	struct flow_draft draft;

	if (!flows_draft(flows, flow, &draft)) {
		flow_uninstall(flows, flow);
	} else if (draft_install(flows, &draft)) {
		flows->refused += !flow->refused;
		flow->refused = flows->retry = true;
	} else {
		flow->refused = false;
		flow->installed = true;
	}
	flow_draft_free(&draft);
}

/* Frees @flow if nothing needs it, and then its list head likewise. */
static void flow_prune(struct flows *flows, struct flow *flow)
{
	struct flow *group = flow->group;

	if (flow != group && !flow_is_wanted(flow)) {
		DL_DELETE(group->sources, flow);
		flow_free(flows, flow);
	}
	if (!group->dirty && !group->sources && !flow_is_wanted(group))
		flow_free(flows, group);
}

/* Returns whether there was anything to tell. */
static bool flows_tell_hooks(struct flows *flows)
{
	bool told = false;

	for (struct flow *flow = flows->dirty; flow; flow = flow->next_dirty) {
		if (!flow->group->changed)
			continue;
		flow->group->changed = false;
		told = true;
		for (struct flow_hook *hook = flows->hooks; hook; hook = hook->next)
			if (hook->changed)
				hook->changed(hook, &flow->key.group);
	}
	return told;
}

/*
 * (S,G) entries go in before their (*,G) changes and come out after it, so that a source that moves
 * from one to the other is neither cut off nor let through in between.
 */
void flows_commit(struct flows *flows)
{
	struct flow *flow, *source;

	for (int round = 0; round < MAX_HOOK_ROUNDS && flows_tell_hooks(flows); round++)
		;
	LL_FOREACH2(flows->dirty, flow, next_dirty)
		for (source = flow->sources; source; source = source->next)
			flow_mark(flows, source);
	LL_FOREACH2(flows->dirty, flow, next_dirty)
		if (!flow->group->frozen && !flow_is_group(flow) && flow_is_wanted(flow))
			flow_install(flows, flow);
	LL_FOREACH2(flows->dirty, flow, next_dirty)
		if (!flow->frozen && flow_is_group(flow) && flow_is_wanted(flow))
			flow_install(flows, flow);
	LL_FOREACH2(flows->dirty, flow, next_dirty)
		if (!flow->frozen && flow_is_group(flow) && !flow_is_wanted(flow))
			flow_uninstall(flows, flow);
	while ((flow = flows->dirty)) {
		flows->dirty = flow->next_dirty;
		flow->dirty = false;
		if (flow->group->frozen || flow_is_wanted(flow))
			continue;
		flow_uninstall(flows, flow);
		flow_prune(flows, flow);
	}
}

void flows_retry(struct flows *flows)
{
	if (!flows->retry)
		return;
	flows->retry = false;
	for (struct flow *flow = flows->table; flow; flow = flow->hh.next)
		if (flow->refused)
			flow_mark(flows, flow);
}

static void flow_inherit(const struct mrh_flow_key *key, void *data)
{
	/* Past the limit if need be: an entry that the table does not know would stay for good. */
	struct flow *flow = flow_get(data, &key->source, &key->group, UINT32_MAX);

	flow->installed = true;
	/* Relearning goes by way of the nodes' own groups, so those cannot wait for it. */
	if (addr_is_reserved(&key->group))
		flow_mark(data, flow);
	else
		flow->frozen = flow->group->frozen = true;
}

void flows_freeze(struct flows *flows)
{
	flows->dp->ops->each_flow(flows->dp, flow_inherit, flows);
}

void flows_thaw(struct flows *flows)
{
	for (struct flow *flow = flows->table; flow; flow = flow->hh.next) {
		if (flow->frozen)
			flow_mark(flows, flow);
		flow->frozen = false;
	}
}

void flows_free(struct flows *flows)
{
	while (flows->table)
		flow_free(flows, flows->table);
	flows->dirty = NULL;
}
