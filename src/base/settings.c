// Questions about the settings that need no model.
#include "base/settings.h"

static bool find(const HalexSettings *settings, const char *key, HalexPlace *place)
{
  *place = (HalexPlace){0};
  return settings && settings->origin.find && settings->origin.find(settings->origin.context, key, place);
}

bool HalexSettingsHas(const HalexSettings *settings, const char *key)
{
  HalexPlace place;
  return find(settings, key, &place);
}

HalexPlace HalexSettingsPlace(const HalexSettings *settings, const char *key)
{
  HalexPlace place;
  find(settings, key, &place);
  return place;
}

bool HalexSettingsAreAdaptive(const HalexSettings *settings)
{
  return !(settings->time.dt > 0 || settings->time.cfl > 0);
}
