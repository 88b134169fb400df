// The limits on input that docs/limits.md states. Past them, input is refused at once.
#pragma once

enum {
  HALEX_MAX_PROBLEM_BYTES = 8 << 20,
  HALEX_MAX_YAML_DEPTH = 32, // of lists and maps
  HALEX_MAX_ITEMS = 500000,  // keys and list entries, with aliases expanded
  HALEX_MAX_ANCHORS = 1000,
  HALEX_MAX_KEY_BYTES = 128,
  HALEX_MAX_CELLS = 1 << 30, // along one axis
  HALEX_MAX_FIELDS = 2000,   // and as many data arrays, and as many probes
  HALEX_MAX_TERMS = 100000,  // in all equations
  HALEX_MAX_OUTPUT_TIMES = 1000000,
  HALEX_MAX_HEADER_LINES = 1000, // above the numbers of a table
  HALEX_MAX_NUMBER_BYTES = 400
};
