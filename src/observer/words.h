// Grids, methods and durations as a message names them.
#pragma once

#include "driver/driver.h"

// Returned by value, so that HalexSecondsInWords(210).text can stand among the arguments of a printf.
typedef struct {
  char text[128];
} HalexPhrase;

// "512 x 256".
HalexPhrase HalexCellsInWords(int axis_count, const HalexAxis axes[]);
// "etdrk4 with the engine spectral".
HalexPhrase HalexMethodInWords(const HalexDriver *driver);
// "3.5 min".
HalexPhrase HalexSecondsInWords(double seconds);
