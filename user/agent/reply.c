// SPDX-License-Identifier: GPL-2.0
/* Replies are written piece by piece: as one JSON value, a full flow table would take gigabytes. */
#include <event2/buffer.h>

#include "agent/private.h"

static int reply_write(const char *text, size_t len, void *out)
{
	return evbuffer_add(out, text, len);
}

static void reply_value(struct reply *reply, const char *before, json_t *value)
{
	reply_write(before, strlen(before), reply->out);
	json_dump_callback(value ?: json_null(), reply_write, reply->out,
			   JSON_COMPACT | JSON_ENCODE_ANY);
	json_decref(value);
}

static void reply_end_list(struct reply *reply)
{
	if (reply->in_list)
		reply_write("]", 1, reply->out);
	reply->in_list = false;
}

static void reply_key(struct reply *reply, const char *key)
{
	reply_end_list(reply);
	reply_value(reply, reply->keys++ ? "," : "{", json_text(key));
}

void reply_set(struct reply *reply, const char *key, json_t *value)
{
	reply_key(reply, key);
	reply_value(reply, ":", value);
}

void reply_list(struct reply *reply, const char *key)
{
	reply_key(reply, key);
	reply_write(":[", 2, reply->out);
	reply->in_list = true;
	reply->items = 0;
}

void reply_item(struct reply *reply, json_t *item)
{
	reply_value(reply, reply->items++ ? "," : "", item);
}

void reply_end(struct reply *reply)
{
	reply_end_list(reply);
	evbuffer_add_printf(reply->out, "%s}\n", reply->keys ? "" : "{");
}

json_t *json_text(const char *text)
{
	char *clean = text_clean(xmemdup(text, strlen(text) + 1));
	json_t *value = json_string(clean);

	free(clean);
	return value;
}

json_t *json_addr(const struct addr *addr)
{
	return json_string(addr_is_any(addr) ? "*" : addr_str(addr));
}

json_t *json_iface(const struct agent *agent, u32 ifindex)
{
	const struct link *link = kernel_link(&agent->kernel, ifindex);

	if (ifindex == MRH_INPUT_CORE || ifindex == MRH_INPUT_REGISTER)
		return json_string(ifindex == MRH_INPUT_CORE ? "core" : "register");
	if (!link)
		return ifindex ? json_sprintf("if%u", ifindex) : json_null();
	return json_text(link->name);
}

json_t *json_nodeset(const struct nodeset *nodes)
{
	json_t *ids = json_array();

	vec_for_each(id, nodes)
		json_array_append_new(ids, json_integer(*id));
	return ids;
}
