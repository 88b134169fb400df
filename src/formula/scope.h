// What the parser and the printer ask of a scope.
#pragma once

#include "formula/parse.h"
#include "formula/suggest.h"

typedef struct {
  const char *name;
  const char *what; // for messages, as in "a parameter"
  HalexValue value;
} HalexName;

struct HalexScope {
  HalexArena arena;
  HalexPool *pool;
  int axis_count;
  const char *axes[HALEX_MAX_AXES];
  int count;
  HalexName *names; // in order of declaration
  size_t slot_count;
  int *slots; // a hash table of positions plus one
};

// The entry of a name, or NULL. It is valid until the next name is added.
const HalexName *HalexScopeFind(const HalexScope *scope, const char *name);
