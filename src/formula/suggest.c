// Nearness is the edit distance with swaps of neighbours (Damerau 1964), found by dynamic programming.
#include "formula/suggest.h"

#include "base/compat.h"

#include <stdio.h>
#include <string.h>

enum {
  LONGEST = 64,  // in bytes; longer names are not compared, so that the table fits on the stack
  CASE_COST = 1, // of a change of case, or between - and _: a likelier slip than any other edit
  EDIT_COST = 4,
  BYTES_PER_EDIT = 3 // a close name has about one edit in this many bytes, and a shorter name has none
};

// Lower case, with _ for -.
static int fold(char c)
{
  if (c >= 'A' && c <= 'Z')
    return c - 'A' + 'a';
  return c == '-' ? '_' : c;
}

static int change_cost(char from, char to)
{
  if (from == to)
    return 0;
  return fold(from) == fold(to) ? CASE_COST : EDIT_COST;
}

// The cost of the insertions, deletions, changes and swaps of neighbours that turn a into b.
static int edit_cost(const char *a, int m, const char *b, int n)
{
  // cost[i][j] is that for the first i bytes of a and the first j of b.
  int cost[LONGEST + 1][LONGEST + 1];
  for (int i = 0; i <= m; i++)
    cost[i][0] = i * EDIT_COST;
  for (int j = 0; j <= n; j++)
    cost[0][j] = j * EDIT_COST;

  for (int i = 1; i <= m; i++)
    for (int j = 1; j <= n; j++) {
      const int by_change = cost[i - 1][j - 1] + change_cost(a[i - 1], b[j - 1]);
      const int by_insertion_or_deletion = PetscMin(cost[i - 1][j], cost[i][j - 1]) + EDIT_COST;
      int best = PetscMin(by_change, by_insertion_or_deletion);

      const bool swapped = i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1];
      if (swapped)
        best = PetscMin(best, cost[i - 2][j - 2] + EDIT_COST);
      cost[i][j] = best;
    }
  return cost[m][n];
}

void HalexSuggestionOffer(HalexSuggestion *suggestion, const char *candidate)
{
  const char *word = suggestion->word;
  const int m = (int)strnlen(word, LONGEST + 1);
  const int n = (int)strnlen(candidate, LONGEST + 1);
  if (m == 0 || n == 0 || m > LONGEST || n > LONGEST)
    return;

  const int longer = PetscMax(m, n);
  const int allowed_edits = longer < BYTES_PER_EDIT ? 0 : (longer + 1) / BYTES_PER_EDIT;
  const int cost = edit_cost(word, m, candidate, n);
  const bool is_close = cost < (allowed_edits + 1) * EDIT_COST;

  // One name that begins the other is a likely abbreviation, however much is left out.
  const bool is_abbreviation = strncmp(word, candidate, (size_t)PetscMin(m, n)) == 0;
  if (!is_close && !is_abbreviation)
    return;

  if (!suggestion->best || cost < suggestion->cost) {
    suggestion->best = candidate;
    suggestion->cost = cost;
  }
}

const char *HalexSuggestionHint(HalexSuggestion *suggestion)
{
  if (!suggestion->best)
    return "";
  snprintf(suggestion->hint, sizeof suggestion->hint, " (did you mean '%s'?)", suggestion->best);
  return suggestion->hint;
}
