// SPDX-License-Identifier: GPL-2.0
/* How the agent's parts ask for work. They only note it here, and settle.c does it in order. */
#include "agent/private.h"

void agent_tables_changed(struct agent *agent)
{
	agent->private->tables_dirty = agent->private->tables_forced = true;
}

void agent_tables_due(struct agent *agent)
{
	agent->tables_held = false;
	agent_tables_changed(agent);
}

void agent_limit_mtu(struct agent *agent, u32 mtu)
{
	agent->private->links_dirty |= agent->private->mtu_limit != mtu;
	agent->private->mtu_limit = mtu;
}

bool agent_is_settled(const struct agent *agent)
{
	const struct agent_private *priv = agent->private;

	return !priv->links_dirty && !priv->tables_dirty && !agent->flows.dirty &&
	       priv->header_len == agent->flows.max_header_len;
}
