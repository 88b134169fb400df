// The conventions want _FillValue, missing_value and the valid range in the type of the stored numbers. Real
// files often have them in another precision, or in unpacked units, and those are understood too.
#include "model/data/conventions.h"

#include "model/data/data.h"

#include <float.h>
#include <limits.h>
#include <math.h>
#include <strings.h>

// netCDF's fill value for real numbers of either precision.
static const double DEFAULT_REAL_FILL = 9.9692099683868690e+36;

// Some writers give a number as text.
static HalexDataAttribute numbers_of(const HalexDataVariable *variable, const char *name)
{
  HalexDataAttribute attribute = variable->numbers(variable, name);
  char mark;
  if (!attribute.count &&
      HalexDataParseNumber(variable->text(variable, name).text, &mark, attribute.values)) {
    attribute.type = variable->type;
    attribute.count = 1;
  }
  return attribute;
}

// Bytes have none, since all their values are likely to be in use.
static HalexDataAttribute default_fill(const HalexDataVariable *variable)
{
  const HalexDataType type = variable->type;
  const double span = ldexp(1, CHAR_BIT * type.bytes);
  HalexDataAttribute fill = {.type = type, .count = 1, .values = {DEFAULT_REAL_FILL}};
  if (type.is_integer) {
    fill.count = variable->has_default_fill && type.bytes > 1;
    fill.values[0] = type.is_unsigned ? span - 1 : 1 - span / 2;
  }
  return fill;
}

static bool is_single(HalexDataType type)
{
  return !type.is_integer && type.bytes < (int)sizeof(double);
}

// The stored numbers that mean the same as an attribute's number.
static HalexDataBand stored_band(const HalexDataEncoding *encoding, HalexDataType stored,
                                 const HalexDataAttribute *attribute, int k)
{
  double value = attribute->values[k];
  if (value < 0)
    value += encoding->wrap;

  const bool precisions_differ = !stored.is_integer && is_single(stored) != is_single(attribute->type);
  const bool rounded = precisions_differ && !attribute->type.is_integer && isfinite(value);
  if (is_single(stored) && fabs(value) <= FLT_MAX)
    return (HalexDataBand){(float)value, (float)value, false};

  const double rounding = rounded ? FLT_EPSILON / 2 * fabs(value) : 0;
  return (HalexDataBand){value - rounding, value + rounding, false};
}

// A real attribute of packed integers is in the units of the unpacked values.
static bool is_unpacked(const HalexDataEncoding *encoding, HalexDataType stored,
                        const HalexDataAttribute *attribute)
{
  const bool packed = encoding->scale != 1 || encoding->offset != 0;
  return packed && stored.is_integer && !attribute->type.is_integer;
}

// The unpacked values that are packed into the same integer as this one.
static HalexDataBand unpacked_band(const HalexDataEncoding *encoding, double value)
{
  const double half_step = fabs(encoding->scale) / 2;
  return (HalexDataBand){value - half_step, value + half_step, true};
}

static void add_marks(HalexDataEncoding *encoding, HalexDataType stored, const HalexDataAttribute *marks)
{
  for (int k = 0; k < marks->count; k++) {
    encoding->marks[encoding->mark_count++] = stored_band(encoding, stored, marks, k);
    if (is_unpacked(encoding, stored, marks))
      encoding->marks[encoding->mark_count++] = unpacked_band(encoding, marks->values[k]);
  }
}

// Side 0 is the least valid number and side 1 the greatest.
static void add_limit(HalexDataEncoding *encoding, const HalexDataVariable *variable, int side)
{
  HalexDataAttribute limit = numbers_of(variable, "valid_range");
  int k = side;
  if (limit.count != 2) {
    limit = numbers_of(variable, side ? "valid_max" : "valid_min");
    k = 0;
  }
  if (!limit.count || isnan(limit.values[k]))
    return;

  HalexDataBand band = is_unpacked(encoding, variable->type, &limit)
                           ? unpacked_band(encoding, limit.values[k])
                           : stored_band(encoding, variable->type, &limit, k);
  if (side)
    band.lower = -INFINITY;
  else
    band.upper = INFINITY;
  encoding->limits[encoding->limit_count++] = band;
}

HalexDataEncoding HalexDataEncodingOf(const HalexDataVariable *variable)
{
  const HalexDataType type = variable->type;
  const HalexDataAttribute scale = numbers_of(variable, "scale_factor");
  const HalexDataAttribute offset = numbers_of(variable, "add_offset");
  HalexDataEncoding encoding = {.scale = scale.count ? scale.values[0] : 1,
                                .offset = offset.count ? offset.values[0] : 0};
  if (type.is_integer && !type.is_unsigned &&
      strcasecmp(variable->text(variable, "_Unsigned").text, "true") == 0)
    encoding.wrap = ldexp(1, CHAR_BIT * type.bytes);

  HalexDataAttribute fill = numbers_of(variable, "_FillValue");
  if (fill.count != 1)
    fill = default_fill(variable);
  add_marks(&encoding, type, &fill);

  const HalexDataAttribute missing = numbers_of(variable, "missing_value");
  add_marks(&encoding, type, &missing);
  encoding.too_many_marks = missing.too_many;

  add_limit(&encoding, variable, 0);
  add_limit(&encoding, variable, 1);
  return encoding;
}

static bool holds(const HalexDataBand *band, double stored, double unpacked)
{
  const double value = band->unpacked ? unpacked : stored;
  return band->lower <= value && value <= band->upper;
}

void HalexDataDecode(const HalexDataEncoding *encoding, int64_t count, double values[])
{
  for (int64_t i = 0; i < count; i++) {
    const double stored = values[i] < 0 ? values[i] + encoding->wrap : values[i];
    const double unpacked = encoding->scale * stored + encoding->offset;

    bool missing = false;
    for (int k = 0; k < encoding->mark_count; k++)
      missing |= holds(&encoding->marks[k], stored, unpacked);
    for (int k = 0; k < encoding->limit_count; k++)
      missing |= !holds(&encoding->limits[k], stored, unpacked);
    values[i] = missing ? NAN : unpacked;
  }
}
