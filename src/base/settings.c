// Questions about the settings that need no model.
#include "base/settings.h"

HalexPlace HalexSettingsPlace(const HalexSettings *settings, const char *key)
{
  HalexPlace place = {0};
  if (settings && settings->origin.find)
    settings->origin.find(settings->origin.context, key, &place);
  return place;
}

bool HalexSettingsAreAdaptive(const HalexSettings *settings)
{
  return !(settings->time.dt > 0 || settings->time.cfl > 0);
}
