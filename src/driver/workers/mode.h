// The two ways in which `engine: subdomain` works, and the one place that decides between them.
#pragma once

#include "driver/driver.h"
#include "scheme/scheme.h"

typedef enum {
  HALEX_SUBDOMAINS_UNUSED,
  // A scheme steps on the whole grid, and subdomains evaluate its sums of phi functions: engine/subdomain.
  HALEX_SUBDOMAINS_TAKE_SUMS,
  // Each subdomain is a worker that takes whole steps: the driver of this folder.
  HALEX_SUBDOMAINS_TAKE_STEPS
} HalexSubdomainMode;

// Collective. Refuses settings that need workers and do not allow them.
PetscErrorCode HalexSubdomainModeChoose(const HalexDriverSetup *setup, HalexSubdomainMode *mode);
// The scheme that workers would run.
const HalexScheme *HalexWorkersScheme(const HalexSettings *settings);
