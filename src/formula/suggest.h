// The nearest of several names to a misspelt one.
#pragma once

#include <stddef.h>

// Start as {.word = misspelt}, and offer every candidate. `best` stays NULL if none is close.
typedef struct {
  const char *word;
  const char *best; // borrowed from the caller
  int cost;
  char hint[160];
} HalexSuggestion;

void HalexSuggestionOffer(HalexSuggestion *suggestion, const char *candidate);
// " (did you mean 'D'?)", or "". The text lives in the suggestion.
const char *HalexSuggestionHint(HalexSuggestion *suggestion);
