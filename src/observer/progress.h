// What a run says as it goes: one line that rewrites itself on a terminal, or ever rarer lines in a log.
#pragma once

#include "observer/tally.h"
#include "observer/words.h"

// Set the first two members and zero the rest.
typedef struct {
  FILE *stream; // NULL for silence
  bool terminal;
  bool line_open; // an unfinished line stands on the terminal
} HalexProgress;

// Neither of these is collective.

// Print one whole line.
void HalexProgressSay(HalexProgress *progress, const char *format, ...) HALEX_PRINTF(2, 3);
// Take the unfinished line off the terminal, so that something else can be written.
void HalexProgressErase(HalexProgress *progress);

typedef struct {
  HalexProgress *progress;
  const HalexTally *tally; // for the count of events
} HalexProgressContext;

// Its context is a HalexProgressContext. It names the method whenever that changes, and now and then says how
// far the run is and how long it may still take.
extern const HalexObserverType HalexObserverProgress;
