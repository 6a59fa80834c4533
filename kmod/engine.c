// SPDX-License-Identifier: GPL-2.0
/* The life of a namespace's forwarding state. */
#include <linux/random.h>
#include <linux/rtnetlink.h>

#include "mrh.h"

/* The agent has its own, lower limit on ICMP; this one keeps its socket free for other events. */
#define MRH_ERRORS_PER_SECOND 1000

struct mrh_engine *mrh_engine_get(struct mrh_net *mn)
{
	struct mrh_engine *engine = mn->engine;

	if (engine)
		return engine;
	engine = kvzalloc(sizeof(*engine), GFP_KERNEL_ACCOUNT);
	if (!engine)
		return NULL;
	engine->stats = alloc_percpu_gfp(struct mrh_stats, GFP_KERNEL_ACCOUNT);
	if (!engine->stats || mrh_flows_init(engine)) {
		free_percpu(engine->stats);
		kvfree(engine);
		return NULL;
	}
	engine->mn = mn;
	engine->seed = get_random_u32();
	spin_lock_init(&engine->pieces_lock);
	ratelimit_state_init(&engine->errors, HZ, MRH_ERRORS_PER_SECOND);
	ratelimit_set_flags(&engine->errors, RATELIMIT_MSG_ON_RELEASE);
	mn->engine = engine;
	return engine;
}

/* No packet is inside the engine once this returns. */
void mrh_engine_stop(struct mrh_net *mn)
{
	struct mrh_tables *t;

	rtnl_lock();
	t = rcu_replace_pointer(mn->tables, NULL, lockdep_rtnl_is_held());
	mrh_hooks_sync(mn, NULL);
	synchronize_net();
	rtnl_unlock();
	mrh_tables_free(t);
}

void mrh_engine_free(struct mrh_net *mn)
{
	struct mrh_engine *engine = mn->engine;

	if (!engine)
		return;
	mn->engine = NULL;
	mrh_flows_free(engine);
	mrh_pieces_free(engine);
	mrh_draft_free(&engine->draft);
	free_percpu(engine->stats);
	kvfree(engine);
}
