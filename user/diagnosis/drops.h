/* SPDX-License-Identifier: GPL-2.0 */
#ifndef DIAGNOSIS_DROPS_H
#define DIAGNOSIS_DROPS_H

#include "diagnosis/doctor.h"

/* Reports @problem if @counter has risen lately: as a fault while that goes on, then as a note. */
void drops_report(struct findings *findings, enum mrh_counter counter, const char *problem,
		  const char *cure);

#endif /* DIAGNOSIS_DROPS_H */
