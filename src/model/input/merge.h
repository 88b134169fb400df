// The keys of a YAML map, some of them written in it and some merged into it with `<<`.
#pragma once

#include "model/input/document.h"

// Refuse a key that is written twice, and replace each `<<` of a complete map by the keys that it merges.
//
// A written key overrides a merged one, and an earlier merged map overrides a later one. The key that
// prevails stands where it is given, which fixes the order of axes and fields.
PetscErrorCode HalexDocumentResolveKeys(HalexDocument *document, HalexItem *map);

// For a map whose formulas may use its earlier keys, such as `parameters`. In `{<<: {a: 1, b: 2*a}, a: 3}`
// the `a` that prevails comes too late for `b`. So if a key overrides a merged one, move each entry ahead of
// the first that uses it. An order in which every name precedes its uses stays as it is. `map` may be NULL.
PetscErrorCode HalexItemOrderByUse(const HalexItem *map);
