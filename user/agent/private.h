/* SPDX-License-Identifier: GPL-2.0 */
/* What the files of this folder share. */
#ifndef AGENT_PRIVATE_H
#define AGENT_PRIVATE_H

#include "agent/control.h"

#define AGENT_COUNTERS(X)    \
	X(icmp_sent)         \
	X(icmp_rate_limited) \
	X(icmp_failed)       \
	X(control_refused)   \
	X(control_dropped)   \
	X(tables_installed)  \
	X(tables_failed)     \
	X(reloads)           \
	X(reloads_refused)

#define AGENT_COUNTER_FIELD(name) u64 name;

struct static_join {
	struct mrh_flow_key key;
	u32 ifindex;
};

struct local {
	struct flow_hook hook;
	struct addr source; /* that its IPv6 routes were last given */
	u32 changes;	    /* the link's, when it was last set up */
	bool routes_stale;
	struct error problem;
};

struct icmp {
	int fd;
	u64 busy_until; /* the rate limit's clock, which each message moves on */
};

struct edits {
	struct edit *table;
	char path[64];
	u32 records; /* in the file */
};

struct agent_private {
	struct agent *agent;
	struct control *control;
	VEC(const struct service *) services; /* those started */
	VEC(struct static_join) joins;	      /* as the flow table has them */
	struct local local;
	struct icmp icmp;
	struct edits edits;
	struct timer tick;
	struct timer hello_grace;
	struct error tables_problem;
	u64 started;
	u32 mtu_limit;
	u32 header_len; /* of the trees, when mrh0 got its MTU */
	bool links_dirty, joins_dirty, tables_dirty, tables_forced, reattach, settling;
	bool announced;	     /* that it forwards */
	bool static_refused; /* the flow table had no room for some line */

	struct {
		AGENT_COUNTERS(AGENT_COUNTER_FIELD)
	} counters;
};

#define for_each_service(agent, hook, ...)                               \
	do {                                                             \
		vec_for_each(service_, &(agent)->private->services)      \
			if ((*service_)->hook)                           \
				(*service_)->hook(agent, ##__VA_ARGS__); \
	} while (0)

/* agent.c. The agent has its event base and configuration; stop it even if it fails to start. */
int agent_start(struct agent *agent, struct error *err);
/* With @keep, forwarding goes on for another agent to take over. */
void agent_stop(struct agent *agent, bool keep);
int agent_reload(struct agent *agent, struct error *err);

/* settle.c */
void agent_settle(struct agent *agent);
void settle_on_links(struct kernel *kernel);
/* Fills in agent->tables, without installing them. */
void settle_build_tables(struct agent *agent);

/* pending.c: whether agent_settle() has nothing to do. */
bool agent_is_settled(const struct agent *agent);

/* ports.c. Attaches what @config adds; if one cannot be had, none is. */
int ports_admit(struct agent *agent, const struct config *config, struct error *err);
void ports_sync(struct agent *agent);
void ports_free(struct agent *agent);

/* mrh0.c */
void mrh0_add_hook(struct agent *agent);
int mrh0_make(struct agent *agent, struct error *err);
void mrh0_configure(struct agent *agent);
void mrh0_route_changed(struct agent *agent, const struct prefix *prefix);
/* Drops the routes of directed flows that only the previous agent had. */
void mrh0_forget_inherited(struct agent *agent);

/* source.c: the IPv4 source address of local applications */
void source_sync(struct agent *agent);

/* static.c. @old is the configuration that the flow table has so far, or NULL. */
void static_sync_flows(struct agent *agent, const struct config *old);
void static_sync_joins(struct agent *agent);
void static_tick(struct agent *agent);

/* edits.c: what `mrh flow` has changed */
void edits_open(struct agent *agent);
void edits_close(struct agent *agent, bool keep);
int edits_apply(struct agent *agent, bool add, const char *words, struct mrh_flow_key *key,
		struct error *err);
/* Carries the flows that @next does not name over into it. */
void edits_carry(struct agent *agent, struct config *next);

/* icmp.c */
int icmp_open(struct icmp *icmp, struct error *err);
void icmp_close(struct icmp *icmp);
void icmp_answer(struct agent *agent, const struct dp_event *event);

/* reply.c. A reply is written to @out as it is made. */
struct reply {
	struct evbuffer *out;
	u32 keys, items;
	bool in_list;
};

void reply_end(struct reply *reply);

/* commands.c. Appends the reply to the request in @text. */
void command_answer(struct agent *agent, const char *text, size_t len, bool trusted,
		    struct evbuffer *out);

/* process.c */
void process_notify(const char *state);
void process_drop_privileges(const struct config *config);

#endif /* AGENT_PRIVATE_H */
