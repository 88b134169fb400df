// The nearest of several names to a misspelt one.
#pragma once

#include <stddef.h>

// Start as {.word = misspelt}, and offer every candidate. `best` stays NULL if none is close.
typedef struct {
  const char *word;
  const char *best; // borrowed from the caller
  int cost;         // of the edits from the word to `best`
  char hint[160];
} HalexSuggestion;

// The candidate becomes `best` if it is close to the word, and closer than all before it.
void HalexSuggestionOffer(HalexSuggestion *suggestion, const char *candidate);
// " (did you mean 'D'?)", or "". The text lives in the suggestion.
const char *HalexSuggestionHint(HalexSuggestion *suggestion);
