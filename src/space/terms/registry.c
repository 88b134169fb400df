// The list of the kinds of term.
#include "space/terms/term_type.h"

static const HalexTermType *const types[] = {
    [HALEX_TERM_DIFFUSION] = &HalexDiffusionTerm, [HALEX_TERM_ADVECTION] = &HalexAdvectionTerm,
    [HALEX_TERM_REACTION] = &HalexReactionTerm,   [HALEX_TERM_SOURCE] = &HalexSourceTerm,
    [HALEX_TERM_JUMP] = &HalexJumpTerm,
};
_Static_assert(sizeof types / sizeof types[0] == HALEX_TERM_KIND_COUNT, "a kind of term is not listed");

const HalexTermType *HalexTermTypeOfKind(HalexTermKind kind)
{
  return types[kind];
}

const HalexTermForm *HalexTermFormOf(HalexTermKind kind)
{
  return &types[kind]->form;
}
