// SPDX-License-Identifier: GPL-2.0
#include <event2/buffer.h>
#include <sched.h>
#include <sys/mount.h>

#include "fuzz.h"
#include "whole_agent.h"

#define CONFIG_FILE "/run/mrh.conf"

static const char configuration[] = "node 1 2001:db8::1\nnode 2 2001:db8::2\nnode 3 2001:db8::3\n"
				    "engine tc\ncore eth1\nedge eth0 pim\njoin ff3e::1 on eth0\n"
				    "metrics on flows\n";

static const char network[] = "ip link set lo up && ip address add 2001:db8::1/128 dev lo && "
			      "ip link add eth0 type veth peer name eth1 && "
			      "ip link set eth0 up && ip link set eth1 up && "
			      "ip route add 2001:db8::2 via fe80::2 dev eth1";

void whole_agent_start(struct agent *agent)
{
	struct error err = {};
	FILE *file;

	must(!unshare(CLONE_NEWNET | CLONE_NEWNS));
	must(!mount("", "/", "none", MS_REC | MS_PRIVATE, NULL));
	must(!mount("tmpfs", "/run", "tmpfs", 0, NULL));
	must(!system(network));
	file = fopen(CONFIG_FILE, "we");
	must(file && fputs(configuration, file) >= 0 && !fclose(file));
	agent->base = event_base_new();
	agent->config = config_load(CONFIG_FILE, &err);
	if (!agent->config || agent_start(agent, &err)) {
		log_error("%s", err.text);
		exit(1);
	}
}

bool whole_agent_ask(struct agent *agent, const char *request, size_t len, bool trusted)
{
	struct evbuffer *out = evbuffer_new();
	json_t *reply;
	bool ok;

	command_answer(agent, request, len, trusted, out);
	agent_settle(agent);
	reply = json_loadb((char *)evbuffer_pullup(out, -1), evbuffer_get_length(out),
			   JSON_REJECT_DUPLICATES, NULL);
	must(json_is_object(reply));
	ok = !json_object_get(reply, "error");
	json_decref(reply);
	evbuffer_free(out);
	return ok;
}

void whole_agent_reset(struct agent *agent)
{
	while (agent->config->flows) {
		const struct mrh_flow_key *key = &agent->config->flows->key;
		bool any = addr_is_any(&key->source);
		char request[160];

		snprintf(request, sizeof(request), "[\"flow\",\"del\",\"%s%s%s\"]",
			 addr_str(&key->group), any ? "" : " from ",
			 any ? "" : addr_str(&key->source));
		must(whole_agent_ask(agent, request, strlen(request), true));
	}
}
