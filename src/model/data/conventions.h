// From stored numbers to values, by the attributes of the CF conventions: packing, marks of missing values,
// and the valid range.
#pragma once

#include "model/input/document.h"

typedef struct {
  bool is_integer, is_unsigned;
  int bytes;
} HalexDataType;

enum { HALEX_MAX_MISSING_MARKS = 64 };

// The numbers of one attribute. There are none if it is absent, is text, or has too many.
typedef struct {
  HalexDataType type;
  bool too_many;
  int count;
  double values[HALEX_MAX_MISSING_MARKS];
} HalexDataAttribute;

// A variable of a netCDF or HDF5 file, as far as its attributes go.
typedef struct HalexDataVariable HalexDataVariable;
struct HalexDataVariable {
  HalexDataType type;
  bool has_default_fill; // cells that were never written hold netCDF's fill value for the type
  int64_t group, id;     // the format's handles
  HalexDataAttribute (*numbers)(const HalexDataVariable *variable, const char *name);
  HalexLabel (*text)(const HalexDataVariable *variable, const char *name); // "" if there is no such text
};

// The closed interval of numbers that are taken as one mark, or as valid.
typedef struct {
  double lower, upper;
  bool unpacked; // it applies after the scale and the offset
} HalexDataBand;

// value = scale * stored + offset
typedef struct {
  double scale, offset;
  double wrap; // added to negative stored numbers: 2^bits for unsigned ones kept in a signed type, else 0
  bool too_many_marks;
  int mark_count, limit_count;
  HalexDataBand marks[2 * (HALEX_MAX_MISSING_MARKS + 1)]; // each may count both before and after unpacking
  HalexDataBand limits[2];                                // from below and from above
} HalexDataEncoding;

HalexDataEncoding HalexDataEncodingOf(const HalexDataVariable *variable);
// In place. What is missing or invalid becomes NaN.
void HalexDataDecode(const HalexDataEncoding *encoding, int64_t count, double values[]);
