// Where the next step ends: on its target exactly, and never with a sliver left over. `longest` is the
// most that a step may be, or infinity.
#pragma once

#include "base/compat.h"

typedef struct {
  double h, end; // they may disagree by round-off, so that equal steps have the very same h
} HalexStride;

// Times closer than this differ by round-off alone.
double HalexStrideSlack(double a, double b);

// The step from t after `count` fixed steps since `anchor`, which is the last target reached or the start.
HalexStride HalexStrideFixed(double dt, double longest, double anchor, int64_t count, double t,
                             double target);
// A step of about `size`. The last few to a target are equal, and keep the `last` size if that fits. With
// `ladder` the others are rounded down to one of eight sizes per doubling.
HalexStride HalexStrideAdaptive(double size, double longest, double last, bool ladder, double t,
                                double target);
