// What a run says as it goes: one line that rewrites itself on a terminal, or ever rarer lines in a log.
#pragma once

#include "run/solver.h"

typedef struct {
  char text[128];
} HalexPhrase;

typedef struct {
  FILE *stream; // NULL for silence
  bool terminal;
  double start, end;     // of the problem
  double first_t, began; // the time and the clock at which this process set out
  double due;            // on the clock
  bool line_open;        // on the terminal
  HalexPhrase method;    // as last announced
} HalexProgress;

// Nothing here is collective.
void HalexProgressSay(HalexProgress *progress, const char *format, ...) HALEX_PRINTF(2, 3);
// Take the unfinished line off the terminal, so that something else can be written.
void HalexProgressErase(HalexProgress *progress);
// Name the method and the reason, if it is new.
void HalexProgressMethod(HalexProgress *progress, const HalexSolver *solver);
// Start the clock for the estimate of the time left.
void HalexProgressBegin(HalexProgress *progress, const HalexTimeSettings *time, double t);
// Cheap enough to call after every step. `unit` is what is counted, as in "step".
void HalexProgressUpdate(HalexProgress *progress, double t, const char *unit, int64_t count);

// "512 x 256", "etdrk4 with the engine spectral" and "3.5 min".
HalexPhrase HalexCellsInWords(int axis_count, const HalexAxis axes[]);
HalexPhrase HalexMethodInWords(const HalexDriver *driver);
HalexPhrase HalexSecondsInWords(double seconds);
