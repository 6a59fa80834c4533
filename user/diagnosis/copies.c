// SPDX-License-Identifier: GPL-2.0
#include "diagnosis/copies.h"
#include "diagnosis/doctor.h"

#define SAMPLE_MS 10000
#define MIN_COPIES 100 /* more than the nodes' own messages make */

struct copies {
	u64 xdp, tc;
};

static struct {
	struct agent *agent;
	struct timer timer;
	struct copies older, newer;
} samples;

static struct copies copies_read(struct agent *agent)
{
	u64 values[MRH_COUNTER_COUNT] = {};

	agent->dp.ops->counters(&agent->dp, values);
	return (struct copies){ values[MRH_XDP_COPIES], values[MRH_TC_COPIES] };
}

static void sample(struct timer *timer, u64 now)
{
	samples.older = samples.newer;
	samples.newer = copies_read(samples.agent);
	timer_set(&samples.agent->timers, timer, now + SAMPLE_MS);
}

int copies_tc_percent(struct agent *agent)
{
	struct copies now;
	u64 tc, all;

	if (!timer_is_set(&samples.timer))
		return -1;
	now = copies_read(agent);
	tc = now.tc - samples.older.tc;
	all = tc + now.xdp - samples.older.xdp;
	return all < MIN_COPIES ? -1 : (int)(tc * 100 / all);
}

static int copies_start(struct agent *agent, struct error *err)
{
	if (agent->dp.engine != ENGINE_AUTO && agent->dp.engine != ENGINE_XDP)
		return 0;
	samples.agent = agent;
	samples.timer.fire = sample;
	samples.newer = copies_read(agent);
	sample(&samples.timer, clock_ms());
	return 0;
}

static void copies_stop(struct agent *agent, bool goodbye)
{
	timer_stop(&agent->timers, &samples.timer);
}

static const struct service copies_service = { .start = copies_start, .stop = copies_stop };
REGISTER(service, copies_service);

/* Where an interface has fallen back to tc, the check of the engines says so already. */
static void check_copies(struct agent *agent, struct findings *findings)
{
	int percent = copies_tc_percent(agent);

	vec_for_each(port, &agent->ports)
		if (*(*port)->dp.note)
			return;
	if (percent > 50)
		doctor_report(findings, SEVERITY_NOTE,
			      "nothing is lost; engines.md lists what XDP leaves to tc",
			      "every interface has XDP, but tc made %d%% of the recent copies",
			      percent);
}
CHECKUP(engine, check_copies);
