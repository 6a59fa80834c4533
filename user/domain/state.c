// SPDX-License-Identifier: GPL-2.0
/* The running protocol, which the parts that service.c starts and stops all work on. */
#include "domain/service.h"

struct domain_service domain_service;
