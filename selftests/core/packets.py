#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The packet cases. Every engine must give the model's bytes, through real interfaces."""

import cases_bad
import cases_ingress
import cases_sizes
import cases_steering
import cases_transit
import cases_wide
from lib import main
from testbed import bed

main({**vars(cases_transit), **vars(cases_ingress), **vars(cases_sizes), **vars(cases_steering),
      **vars(cases_bad), **vars(cases_wide), "bed": bed})
