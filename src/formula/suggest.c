#include "formula/suggest.h"

#include "base/compat.h"

#include <stdio.h>
#include <string.h>

enum { LONGEST = 64, CASE_COST = 1, EDIT_COST = 4 };

static int fold(char c)
{
  return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c == '-' ? '_' : c;
}

// The cost of the insertions, deletions, changes and swaps of neighbours that turn a into b.
static int edit_cost(const char *a, int m, const char *b, int n)
{
  int cost[LONGEST + 1][LONGEST + 1];
  for (int i = 0; i <= m; i++) cost[i][0] = i * EDIT_COST;
  for (int j = 0; j <= n; j++) cost[0][j] = j * EDIT_COST;
  for (int i = 1; i <= m; i++)
    for (int j = 1; j <= n; j++) {
      const int change = a[i - 1] == b[j - 1] ? 0 : fold(a[i - 1]) == fold(b[j - 1]) ? CASE_COST : EDIT_COST;
      int best = PetscMin(cost[i - 1][j - 1] + change, PetscMin(cost[i - 1][j], cost[i][j - 1]) + EDIT_COST);
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
        best = PetscMin(best, cost[i - 2][j - 2] + EDIT_COST);
      cost[i][j] = best;
    }
  return cost[m][n];
}

void HalexSuggestionOffer(HalexSuggestion *suggestion, const char *candidate)
{
  const char *word = suggestion->word;
  const int m = (int)strnlen(word, LONGEST + 1), n = (int)strnlen(candidate, LONGEST + 1);
  if (m == 0 || n == 0 || m > LONGEST || n > LONGEST) return;
  const int longer = PetscMax(m, n), edits = longer < 3 ? 0 : (longer + 1) / 3;
  const int cost = edit_cost(word, m, candidate, n);
  // One name that begins the other is a likely abbreviation, however much is left out.
  const bool begins = strncmp(word, candidate, (size_t)PetscMin(m, n)) == 0;
  if (cost >= (edits + 1) * EDIT_COST && !begins) return;
  if (!suggestion->best || cost < suggestion->cost) suggestion->best = candidate, suggestion->cost = cost;
}

const char *HalexSuggestionHint(HalexSuggestion *suggestion)
{
  if (!suggestion->best) return "";
  snprintf(suggestion->hint, sizeof suggestion->hint, " (did you mean '%s'?)", suggestion->best);
  return suggestion->hint;
}
