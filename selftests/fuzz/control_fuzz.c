// SPDX-License-Identifier: GPL-2.0
/* Requests to an agent, one per line: first from any user, and then from root. */
#include "fuzz.h"
#include "whole_agent.h"

static struct agent agent;

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	whole_agent_start(&agent);
	return 0;
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	while (size) {
		const u8 *end = memchr(data, '\n', size);
		size_t len = end ? (size_t)(end - data) : size;
		u32 flows = HASH_COUNT(agent.config->flows);
		u64 reloads = agent.private->counters.reloads;

		whole_agent_ask(&agent, (const char *)data, len, false);
		must(HASH_COUNT(agent.config->flows) == flows);
		must(agent.private->counters.reloads == reloads);
		whole_agent_ask(&agent, (const char *)data, len, true);
		data += len + !!end;
		size -= len + !!end;
	}
	whole_agent_reset(&agent);
	return 0;
}
