/* SPDX-License-Identifier: GPL-2.0 */
/* The control socket: a request is a JSON array of words, and its reply one JSON object. */
#ifndef AGENT_CONTROL_H
#define AGENT_CONTROL_H

#include "agent/agent.h"

struct reply;

/*
 * List it with COMMAND(). `mrh` passes on any words that it does not know, and
 * prints a reply's plain members as "name: value" and its lists of objects as tables.
 */
struct command {
	const char *name;  /* one word or two: "show bift" */
	const char *usage; /* what may follow; NULL for nothing */
	bool changes;	   /* so only root may ask */
	/* @argv has the words after the name. Returns 0, or -1 with @err set. */
	int (*run)(struct agent *agent, int argc, char **argv, struct reply *reply,
		   struct error *err);
};

DECLARE_REGISTRY(command);

/* The arguments after @function are the command's other members, in their order. */
#define COMMAND(function, ...)                                                             \
	static const struct command function##_command = { __VA_ARGS__, .run = function }; \
	REGISTER(command, function##_command)

/* These take over the value. A list is written item by item, and ends where the next key starts. */
void reply_set(struct reply *reply, const char *key, json_t *value);
void reply_list(struct reply *reply, const char *key);
void reply_item(struct reply *reply, json_t *item);

/* Values for replies. */
json_t *json_text(const char *text);	    /* any bytes, passed through text_clean() */
json_t *json_addr(const struct addr *addr); /* "*" for any */
json_t *json_iface(const struct agent *agent, u32 ifindex);
json_t *json_nodeset(const struct nodeset *nodes); /* an array of numbers */

struct control *control_open(struct agent *agent, struct error *err);
void control_close(struct control *control);

#endif /* AGENT_CONTROL_H */
