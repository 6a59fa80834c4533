// SPDX-License-Identifier: GPL-2.0
/* For LD_PRELOAD: interfaces named after a driver say that they have it, and too few channels. */
#include <dlfcn.h>
#include <net/if.h>
#include <stdarg.h>
#include <string.h>
#include <sys/ioctl.h>

#include <linux/ethtool.h>
#include <linux/sockios.h>

static int answer(const struct ifreq *request)
{
	struct ethtool_channels *channels = (void *)request->ifr_data;
	struct ethtool_drvinfo *info = (void *)request->ifr_data;

	if (strcmp(request->ifr_name, "hv_netvsc") != 0 &&
	    strcmp(request->ifr_name, "mlx5_core") != 0)
		return 0;
	if (info->cmd == ETHTOOL_GDRVINFO)
		memcpy(info->driver, request->ifr_name, IFNAMSIZ);
	if (channels->cmd == ETHTOOL_GCHANNELS)
		channels->combined_count = 0;
	return info->cmd == ETHTOOL_GDRVINFO || channels->cmd == ETHTOOL_GCHANNELS;
}

int ioctl(int fd, unsigned long command, ...)
{
	int (*real)(int fd, unsigned long command, ...) = dlsym(RTLD_NEXT, "ioctl");
	va_list args;
	void *arg;

	va_start(args, command);
	arg = va_arg(args, void *);
	va_end(args);
	return command == SIOCETHTOOL && answer(arg) ? 0 : real(fd, command, arg);
}
