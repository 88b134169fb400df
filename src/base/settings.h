// How the user wants the problem solved. Zero, or NULL, stands for "not given" unless a default is named.
#pragma once

#include "base/error.h"

typedef enum {
  HALEX_ADVECTION_WENO3,
  HALEX_ADVECTION_WENO5,
  HALEX_ADVECTION_UPWIND,
  HALEX_ADVECTION_CENTRAL
} HalexAdvection;

typedef struct {
  bool is_spectral; // derivatives are taken in a basis of waves, and the rest do not apply
  HalexAdvection advection;
  int diffusion_order; // 2 by default
  double weno_epsilon; // 0 by default, for weights that do not depend on the units
} HalexSpaceSettings;

typedef struct {
  double start, end;
  const char *scheme; // "auto" by default
  double dt, cfl;     // with neither, steps are adaptive
  double rtol;        // 1e-6 by default
  const double *atol; // one per field, with 0 where the user gave none
  double max_dt;      // infinity by default
  double probe_dt;    // the longest time between two readings of the probes in an adaptive run; or 0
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

// Settings that only some methods read. Each scheme, engine and driver declares its own, and one that the
// chosen method would ignore is refused.
typedef unsigned HalexOptions;
enum {
  HALEX_OPTION_CUTOFF = 1U << 0U,     // exponential.cutoff
  HALEX_OPTION_DENOISE = 1U << 1U,    // exponential.denoise
  HALEX_OPTION_SUBDOMAINS = 1U << 2U, // the section subdomains
  HALEX_OPTION_MASS_UNIT = 1U << 3U,  // time.mass_unit
  HALEX_OPTION_SUBSTEPS = 1U << 4U,   // time.substeps
  HALEX_OPTION_SOURCE = 1U << 5U,     // time.source
  HALEX_OPTION_STEP_SIZE = 1U << 6U,  // time.dt, cfl, max_dt, rtol and atol
  HALEX_OPTION_ENGINE = 1U << 7U      // exponential.engine and tol
};

// The file that settings were read from. It is all zeros for settings that a program has filled in.
typedef struct {
  const void *context;
  // Whether the user gave a key such as "time.dt". Sets where its value, or its nearest parent, stands.
  bool (*find)(const void *context, const char *key, HalexPlace *place);
} HalexSettingsOrigin;

typedef struct {
  HalexSettingsOrigin origin;
  HalexSpaceSettings space;
  HalexTimeSettings time;
  HalexExponentialSettings exponential;
  HalexSubdomainSettings subdomains;
  HalexOutputSettings output;
  HalexCheckpointSettings checkpoint;
} HalexSettings;

// Where the user gave a key, for a message. The settings may be NULL.
HalexPlace HalexSettingsPlace(const HalexSettings *settings, const char *key);
// Whether the error decides the size of a step, and neither time.dt nor time.cfl.
bool HalexSettingsAreAdaptive(const HalexSettings *settings);
