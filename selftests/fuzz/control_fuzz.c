// SPDX-License-Identifier: GPL-2.0
/*
 * Requests to the control socket, one per line, put to a whole agent. It runs with the tc engine in
 * a network namespace and a /run of its own, and so needs root.
 */
#include <event2/buffer.h>
#include <sched.h>
#include <sys/mount.h>

#include "agent/private.h"
#include "fuzz.h"

#define CONFIG_FILE "/run/mrh.conf"

static const char configuration[] = "node 1 2001:db8::1\nnode 2 2001:db8::2\nnode 3 2001:db8::3\n"
				    "engine tc\ncore eth1\nedge eth0 pim\njoin ff3e::1 on eth0\n";

static const char network[] = "ip link set lo up && ip address add 2001:db8::1/128 dev lo && "
			      "ip link add eth0 type veth peer name eth1 && "
			      "ip link set eth0 up && ip link set eth1 up && "
			      "ip route add 2001:db8::2 via fe80::2 dev eth1";

static struct agent agent;

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	struct error err = {};
	FILE *file;

	must(!unshare(CLONE_NEWNET | CLONE_NEWNS));
	must(!mount("", "/", "none", MS_REC | MS_PRIVATE, NULL));
	must(!mount("tmpfs", "/run", "tmpfs", 0, NULL));
	must(!system(network));
	file = fopen(CONFIG_FILE, "we");
	must(file && fputs(configuration, file) >= 0 && !fclose(file));
	agent.base = event_base_new();
	agent.config = config_load(CONFIG_FILE, &err);
	if (!agent.config || agent_start(&agent, &err)) {
		log_error("%s", err.text);
		exit(1);
	}
	return 0;
}

/* Whatever is asked, the reply is one JSON object. Returns whether it is no error. */
static bool ask(const char *request, size_t len, bool trusted)
{
	struct evbuffer *out = evbuffer_new();
	json_t *reply;
	bool ok;

	command_answer(&agent, request, len, trusted, out);
	agent_settle(&agent);
	reply = json_loadb((char *)evbuffer_pullup(out, -1), evbuffer_get_length(out),
			   JSON_REJECT_DUPLICATES, NULL);
	must(json_is_object(reply));
	ok = !json_object_get(reply, "error");
	json_decref(reply);
	evbuffer_free(out);
	return ok;
}

/* So that no input depends on those before it. */
static void flows_remove(void)
{
	while (agent.config->flows) {
		const struct mrh_flow_key *key = &agent.config->flows->key;
		bool any = addr_is_any(&key->source);
		char request[160];

		snprintf(request, sizeof(request), "[\"flow\",\"del\",\"%s%s%s\"]",
			 addr_str(&key->group), any ? "" : " from ",
			 any ? "" : addr_str(&key->source));
		must(ask(request, strlen(request), true));
	}
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	while (size) {
		const u8 *end = memchr(data, '\n', size);
		size_t len = end ? (size_t)(end - data) : size;
		u32 flows = HASH_COUNT(agent.config->flows);
		u64 reloads = agent.private->counters.reloads;

		ask((const char *)data, len, false);
		must(HASH_COUNT(agent.config->flows) == flows);
		must(agent.private->counters.reloads == reloads);
		ask((const char *)data, len, true);
		data += len + !!end;
		size -= len + !!end;
	}
	flows_remove();
	return 0;
}
