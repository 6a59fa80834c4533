# SPDX-License-Identifier: GPL-2.0
"""What mrh doctor finds."""

import json

from lib import env, equal, wait, wait_equal


def findings(ns, kind=None):
    done = ns.run(env.MRH, "-j", "doctor", check=False)
    found = json.loads(done.stdout)["findings"]
    equal(done.returncode, int(any(each["severity"] == "fault" for each in found)), "exit status")
    return [each for each in found if kind in (None, each["check"])]


def expect(ns, kind, severity, problem, cure=""):
    wait(lambda: any(problem in each["problem"] and cure in each["cure"] and
                     each["severity"] == severity for each in findings(ns, kind)),
         lambda: f"the {severity} '{problem}' in {ns}, which has {findings(ns)}")


def expect_none(ns, kind):
    wait_equal(lambda: findings(ns, kind), [], f"findings in {ns}")
