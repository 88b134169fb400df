// NumPy's .npy files, versions 1 to 3: real, integer or boolean, of either byte order, in C or Fortran order.
#include "model/data/data.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { LONGEST_HEADER = 1 << 14, VALUES_PER_READ = 1024 };

// A file starts with six bytes of signature, two of version, and the length of the header's text in
// little-endian order. The length has two bytes in version 1 and four after that.
enum { VERSION_AT = 6, LENGTH_AT = 8, SHORT_PREFIX = 10, LONG_PREFIX = 12 };

typedef struct {
  char kind; // f, i, u or b
  int size;  // of a value, in bytes
  bool big_endian, fortran_order;
  int rank;
  int64_t shape[HALEX_MAX_RANK];
  int64_t start; // where the values begin in the file
} NpyHeader;

// The text after `'key':` in the header's dictionary, or "".
static const char *value_of(const char *text, const char *key)
{
  const char *at = strstr(text, key);
  at = at ? strchr(at, ':') : NULL;
  return at ? at + 1 + strspn(at + 1, " ") : "";
}

// A Python tuple such as (2, 3). Python 2 wrote (2L, 3L).
static bool parse_shape(const char *text, NpyHeader *header)
{
  if (*text != '(')
    return false;
  text++;

  for (;;) {
    text += strspn(text, " ,L");
    if (*text == ')')
      return true;

    char *end;
    const int64_t extent = strtoll(text, &end, 10);
    if (end == text || extent < 0 || header->rank == HALEX_MAX_RANK)
      return false;
    header->shape[header->rank++] = extent;
    text = end;
  }
}

// The byte order, the kind and the size between quotes, as in '<f8'.
static bool parse_type(const char *text, NpyHeader *header)
{
  if (strlen(text) < 5 || text[4] != text[0] || !strchr("<>|", text[1]) || !strchr("fiub", text[2]) ||
      !strchr("1248", text[3]))
    return false;
  header->big_endian = text[1] == '>';
  header->kind = text[2];
  header->size = text[3] - '0';
  return header->kind != 'f' || header->size > 1;
}

static bool read_header_text(FILE *file, char text[LONGEST_HEADER + 1])
{
  unsigned char prefix[LONG_PREFIX] = {0};
  if (fread(prefix, 1, SHORT_PREFIX, file) != SHORT_PREFIX)
    return false;

  const int version = prefix[VERSION_AT];
  const size_t further = version > 1 ? LONG_PREFIX - SHORT_PREFIX : 0;
  if (version < 1 || version > 3 || fread(prefix + SHORT_PREFIX, 1, further, file) != further)
    return false;

  size_t length = 0;
  for (int i = LONG_PREFIX - 1; i >= LENGTH_AT; i--)
    length = length << 8U | prefix[i];
  return length <= LONGEST_HEADER && fread(text, 1, length, file) == length;
}

static PetscErrorCode read_header(FILE *file, const char *path, NpyHeader *header)
{
  char text[LONGEST_HEADER + 1] = "";
  const bool complete = read_header_text(file, text);
  header->start = ftello(file);

  const char *order = value_of(text, "fortran_order");
  const char *type = value_of(text, "descr");
  const bool c_order = strncmp(order, "False", strlen("False")) == 0;
  header->fortran_order = strncmp(order, "True", strlen("True")) == 0;
  if (!complete || !parse_shape(value_of(text, "shape"), header) || !(c_order || header->fortran_order))
    return HalexFail(HALEX_ERR_INPUT, "%s has a damaged .npy header", path);
  if (parse_type(type, header))
    return PETSC_SUCCESS;
  return HalexFail(HALEX_ERR_INPUT,
                   "%s holds values of type %.*s; save real numbers of up to 64 bits, or integers", path,
                   (int)PetscMin(strcspn(type, ","), 20), type);
}

// IEEE 754 half precision: a sign, 5 bits of exponent and 10 bits of fraction.
static double half_to_double(uint64_t bits)
{
  enum { FRACTION_BITS = 10, BIAS = 15, NOT_FINITE = 31 };
  const bool negative = bits >> 15U;
  const int exponent = (int)(bits >> 10U & 0x1FU);
  const double fraction = ldexp((double)(bits & 0x3FFU), -FRACTION_BITS);

  double size;
  if (exponent == NOT_FINITE)
    size = fraction > 0 ? NAN : INFINITY;
  else if (exponent == 0) // subnormal
    size = ldexp(fraction, 1 - BIAS);
  else
    size = ldexp(1 + fraction, exponent - BIAS);
  return negative ? -size : size;
}

static double decode(const NpyHeader *header, const unsigned char bytes[])
{
  const int size = header->size;
  const bool negative = header->kind == 'i' && bytes[header->big_endian ? 0 : size - 1] >= 0x80;
  uint64_t bits = negative ? UINT64_MAX : 0; // extends the sign
  for (int i = 0; i < size; i++)
    bits = bits << 8U | bytes[header->big_endian ? i : size - 1 - i];
  if (header->kind != 'f')
    return negative ? -(double)(~bits + 1) : (double)bits;
  if (size == 2)
    return half_to_double(bits);

  const union {
    uint32_t bits;
    float value;
  } narrow = {(uint32_t)bits};
  const union {
    uint64_t bits;
    double value;
  } wide = {bits};
  return size == 4 ? narrow.value : wide.value;
}

// A box with its axes in the order of the file, the fastest first.
static HalexBox in_file_order(const HalexBox *box, bool reverse)
{
  HalexBox ordered = *box;
  for (int a = 0; reverse && a < box->axes; a++) {
    ordered.lower[a] = box->lower[box->axes - 1 - a];
    ordered.upper[a] = box->upper[box->axes - 1 - a];
  }
  return ordered;
}

// Read values that follow each other in the file, and store them `stride` apart.
static bool read_run(FILE *file, const NpyHeader *header, int64_t count, int64_t stride, double values[])
{
  unsigned char bytes[VALUES_PER_READ * sizeof(double)];
  for (int64_t done = 0; done < count; done += VALUES_PER_READ) {
    const size_t part = (size_t)PetscMin(count - done, VALUES_PER_READ);
    if (fread(bytes, (size_t)header->size, part, file) != part)
      return false;
    for (size_t i = 0; i < part; i++)
      values[(done + (int64_t)i) * stride] = decode(header, bytes + i * (size_t)header->size);
  }
  return true;
}

PetscErrorCode HalexDataReadNpy(const HalexDataRequest *request, FILE *file)
{
  const char *path = request->source->path;
  NpyHeader header = {0};
  PetscCall(read_header(file, path, &header));
  PetscCall(HalexDataCheckShape(request, header.rank, header.shape));
  const int64_t needed = header.start + HalexBoxVolume(&request->whole) * header.size;
  if (fseeko(file, 0, SEEK_END) != 0 || ftello(file) < needed)
    return HalexFail(HALEX_ERR_FILE, "%s is cut short: it has %lld of %lld bytes", path,
                     (long long)ftello(file), (long long)needed);

  const bool reverse = header.fortran_order;
  const int axes = request->box.axes;
  const HalexBox whole = in_file_order(&request->whole, reverse);
  const HalexBox box = in_file_order(&request->box, reverse);
  const int64_t stride = HalexBoxStride(&request->box, reverse ? axes - 1 : 0);
  HalexForEachRow (row, &box) {
    PetscInt index[HALEX_MAX_AXES];
    for (int a = 0; a < axes; a++)
      index[a] = row.index[reverse ? axes - 1 - a : a];
    const int64_t position = header.start + HalexBoxOffset(&whole, row.index) * header.size;
    double *values = request->values + HalexBoxOffset(&request->box, index);
    if (fseeko(file, position, SEEK_SET) != 0 ||
        !read_run(file, &header, HalexBoxExtent(&box, 0), stride, values))
      return HalexFail(HALEX_ERR_FILE, "cannot read the values of %s", path);
  }
  return PETSC_SUCCESS;
}
