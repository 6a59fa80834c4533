// SPDX-License-Identifier: GPL-2.0
/* mrhd: its options, its signals and its loop. */
#include <getopt.h>
#include <signal.h>
#include <sodium.h>
#include <sys/resource.h>

#include "agent/private.h"

#define DEFAULT_CONFIG "/etc/mrh.conf"
#define EXIT_USAGE 2

static const char usage[] =
	"Usage: mrhd [-c FILE] [--check] [-v]\n"
	"The agent of a stateless multicast node. It runs in the foreground.\n"
	"\n"
	"  -c, --config FILE  the configuration, by default " DEFAULT_CONFIG "\n"
	"      --check        only check it; needs no privileges and no interfaces\n"
	"  -v, --verbose      log details too\n"
	"  -V, --version      print the version\n"
	"  -h, --help         print this text\n"
	"\n"
	"SIGHUP reloads the file. SIGTERM removes all that mrhd set up. SIGUSR2 ends it\n"
	"but leaves forwarding running, for the next mrhd to take over.\n";

static const int signals[] = { SIGHUP, SIGINT, SIGTERM, SIGUSR2 };
static int stop_signal;

static void on_signal(evutil_socket_t number, short what, void *data)
{
	struct agent *agent = data;
	struct error err;

	if (number != SIGHUP) {
		stop_signal = number;
		return;
	}
	kernel_poll(&agent->kernel);
	agent_reload(agent, &err);
}

static void on_alarm(evutil_socket_t fd, short what, void *data)
{
}

static void announce(struct agent *agent)
{
	if (agent->private->announced || !agent_is_settled(agent) || agent_problem(agent))
		return;
	agent->private->announced = true;
	log_info("node %u at %s is forwarding", agent->tables.params.id,
		 addr_str(&agent->tables.params.sid));
	process_notify("READY=1");
}

static void loop(struct agent *agent)
{
	struct event *alarm = evtimer_new(agent->base, on_alarm, NULL);

	while (!stop_signal) {
		u64 now, next, wait;

		timers_run(&agent->timers, clock_ms());
		agent_settle(agent);
		announce(agent);
		now = clock_ms();
		next = timers_next(&agent->timers);
		/* What one step of settling has asked of an earlier one is for the next turn. */
		if (!agent_is_settled(agent))
			next = min(next, now + 1);
		wait = next > now ? next - now : 0;
		evtimer_add(alarm, (&(struct timeval){ wait / 1000, wait % 1000 * 1000 }));
		event_base_loop(agent->base, EVLOOP_ONCE);
	}
	event_free(alarm);
}

/* The coarse clock that libevent prefers would wake the agent before its timers are due. */
static struct event_base *precise_base(void)
{
	struct event_config *config = event_config_new();
	struct event_base *base;

	event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER);
	base = event_base_new_with_config(config);
	event_config_free(config);
	return base;
}

/* Each interface takes several sockets and BPF objects. */
static void allow_many_descriptors(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit))
		return;
	limit.rlim_cur = limit.rlim_max;
	setrlimit(RLIMIT_NOFILE, &limit);
}

static int run(struct agent *agent, struct error *err)
{
	struct event *handlers[ARRAY_SIZE(signals)];
	int error;

	allow_many_descriptors();
	signal(SIGPIPE, SIG_IGN);
	agent->base = precise_base();
	if (!agent->base)
		return error_set(err, "cannot make an event loop: %m");
	/* Before the start, so that a signal during it still leaves nothing behind. */
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
		handlers[i] = evsignal_new(agent->base, signals[i], on_signal, agent);
		evsignal_add(handlers[i], NULL);
	}
	error = agent_start(agent, err);
	if (!error) {
		process_drop_privileges(agent->config);
		loop(agent);
		process_notify("STOPPING=1");
		log_info("stopping%s", stop_signal == SIGUSR2 ? "; forwarding goes on" : "");
	}
	agent_stop(agent, error ? agent->dp.inherited : stop_signal == SIGUSR2);
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		event_free(handlers[i]);
	event_base_free(agent->base);
	return error;
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "config", required_argument, NULL, 'c' }, { "check", no_argument, NULL, 'C' },
		{ "verbose", no_argument, NULL, 'v' },	    { "version", no_argument, NULL, 'V' },
		{ "help", no_argument, NULL, 'h' },	    {},
	};
	static struct agent agent;
	const char *file = DEFAULT_CONFIG;
	bool check = false, failed;
	struct error err;
	int option;

	while ((option = getopt_long(argc, argv, "c:vVh", options, NULL)) != -1) {
		switch (option) {
		case 'c':
			file = optarg;
			break;
		case 'C':
			check = true;
			break;
		case 'v':
			log_verbose = true;
			break;
		case 'V':
			return puts("mrhd " MRH_VERSION) < 0;
		case 'h':
			return fputs(usage, stdout) < 0;
		default:
			log_error("see `mrhd --help`");
			return EXIT_USAGE;
		}
	}
	if (optind < argc) {
		log_error("unexpected \"%s\"; name the configuration with -c", argv[optind]);
		return EXIT_USAGE;
	}
	/* Before the configuration, whose tables already use a keyed hash. */
	if (sodium_init() < 0) {
		log_error("libsodium finds no source of random numbers");
		return EXIT_FAILURE;
	}
	agent.config = config_load(file, &err);
	failed = !agent.config || (!check && run(&agent, &err));
	if (failed)
		log_error("%s", err.text);
	config_free(agent.config);
	return failed;
}
