// How the user wants the problem solved. Zero, or NULL, stands for "not given" unless a default is named.
#pragma once

#include "base/compat.h"

typedef enum {
  HALEX_ADVECTION_WENO3,
  HALEX_ADVECTION_WENO5,
  HALEX_ADVECTION_UPWIND,
  HALEX_ADVECTION_CENTRAL
} HalexAdvection;

typedef struct {
  HalexAdvection advection;
  int diffusion_order; // 2 by default
  double weno_epsilon; // 1e-3 by default
} HalexSpaceSettings;

typedef struct {
  double start, end;
  const char *scheme; // "auto" by default
  double dt, cfl;     // with neither, steps are adaptive
  double rtol;        // 1e-6 by default
  const double *atol; // one per field; rtol / 100 by default
  double max_dt;      // infinity by default, or a hundredth of an adaptive run that has probes
  bool explicit_source;
  int substeps;
  double mass_unit;
} HalexTimeSettings;

typedef struct {
  const char *engine; // "auto" by default
  double tol;
  int cutoff;
  double denoise; // negative if not given; 0 turns it off
} HalexExponentialSettings;

typedef enum { HALEX_EDGE_FROZEN, HALEX_EDGE_NO_FLUX } HalexEdge;
typedef enum { HALEX_EXCHANGE_SYNC, HALEX_EXCHANGE_RANDOM, HALEX_EXCHANGE_TIMEOUT } HalexExchange;
typedef enum { HALEX_STALE_OWN, HALEX_STALE_LAG, HALEX_STALE_AGE } HalexStale;

#define HALEX_UNLIMITED (-1)

typedef struct {
  int count[HALEX_MAX_AXES];
  int overlap;       // 0 for auto
  const char *local; // "mfn" by default
  HalexEdge edge;
  HalexExchange exchange;
  double probability; // 0.5 by default
  uint64_t seed;      // 1 by default
  double wait;        // 0.001 by default
  int max_missed;     // 3 by default, or HALEX_UNLIMITED
  HalexStale stale;
  int psteps;     // 5 by default
  double normfac; // 0.25 by default
} HalexSubdomainSettings;

typedef struct {
  const char *name;
  double position[HALEX_MAX_AXES];
} HalexProbe;

typedef struct {
  int count;
  const double *times; // increasing, from the start to the end
  int compression;     // deflate level
  bool balance;        // record the inflow through each side; by default only with Darcy flow
  int probe_count;
  const HalexProbe *probes;
} HalexOutputSettings;

typedef struct {
  double every_seconds;
  int64_t every_steps;
} HalexCheckpointSettings;

typedef struct {
  HalexSpaceSettings space;
  HalexTimeSettings time;
  HalexExponentialSettings exponential;
  HalexSubdomainSettings subdomains;
  HalexOutputSettings output;
  HalexCheckpointSettings checkpoint;
} HalexSettings;
