// NumPy's .npy files, versions 1 to 3: real, integer or boolean, of either byte order, in C or Fortran order.
#include "model/data.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { LONGEST_HEADER = 1 << 14, CHUNK = 1024 };

typedef struct {
  char kind; // f, i, u or b
  int size;
  bool big_endian, fortran_order;
  int rank;
  int64_t shape[HALEX_MAX_RANK], start;
} Header;

// The text after `'key':` in the header's dictionary, or "".
static const char *value_of(const char *text, const char *key)
{
  const char *at = strstr(text, key);
  at = at ? strchr(at, ':') : NULL;
  return at ? at + 1 + strspn(at + 1, " ") : "";
}

static bool parse_shape(const char *text, Header *header)
{
  if (*text++ != '(') return false;
  while (*(text += strspn(text, " ,L")) != ')') {
    char *end;
    const int64_t extent = strtoll(text, &end, 10);
    if (end == text || extent < 0 || header->rank == HALEX_MAX_RANK) return false;
    header->shape[header->rank++] = extent;
    text = end;
  }
  return true;
}

static bool parse_type(const char *text, Header *header)
{
  if (strlen(text) < 5 || text[4] != text[0] || !strchr("<>|", text[1]) || !strchr("fiub", text[2]) ||
      !strchr("1248", text[3]))
    return false;
  header->big_endian = text[1] == '>';
  header->kind = text[2];
  header->size = text[3] - '0';
  return header->kind != 'f' || header->size > 1;
}

static PetscErrorCode read_header(FILE *file, const char *path, Header *header)
{
  unsigned char lead[12] = {0};
  char text[LONGEST_HEADER + 1] = "";
  bool good = fread(lead, 1, 10, file) == 10 && lead[6] >= 1 && lead[6] <= 3;
  if (good && lead[6] > 1) good = fread(lead + 10, 1, 2, file) == 2 && !lead[10] && !lead[11];
  const size_t length = lead[8] + 256U * lead[9];
  good = good && length <= LONGEST_HEADER && fread(text, 1, length, file) == length;
  const char *order = value_of(text, "fortran_order"), *type = value_of(text, "descr");
  header->fortran_order = strncmp(order, "True", 4) == 0;
  header->start = ftello(file);
  if (!good || !parse_shape(value_of(text, "shape"), header) ||
      (!header->fortran_order && strncmp(order, "False", 5) != 0))
    return HalexFail(HALEX_ERR_INPUT, "%s has a damaged .npy header", path);
  if (parse_type(type, header)) return PETSC_SUCCESS;
  return HalexFail(HALEX_ERR_INPUT,
                   "%s holds values of type %.*s; save real numbers of up to 64 bits, or integers", path,
                   (int)PetscMin(strcspn(type, ","), 20), type);
}

static double half_to_double(uint64_t bits)
{
  const int exponent = (int)(bits >> 10U & 0x1FU);
  const double fraction = (double)(bits & 0x3FFU);
  const double size = exponent == 31 ? (fraction > 0 ? NAN : INFINITY)
                      : exponent     ? ldexp(1024 + fraction, exponent - 25)
                                     : ldexp(fraction, -24);
  return bits >> 15U ? -size : size;
}

static double decode(const Header *header, const unsigned char bytes[])
{
  const int size = header->size;
  const bool negative = header->kind == 'i' && bytes[header->big_endian ? 0 : size - 1] >= 0x80;
  uint64_t bits = negative ? UINT64_MAX : 0;
  for (int i = 0; i < size; i++) bits = bits << 8U | bytes[header->big_endian ? i : size - 1 - i];
  if (header->kind != 'f') return negative ? -(double)(~bits + 1) : (double)bits;
  if (size == 2) return half_to_double(bits);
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

static bool read_run(FILE *file, const Header *header, int64_t count, int64_t stride, double values[])
{
  unsigned char bytes[CHUNK * sizeof(double)];
  for (int64_t done = 0; done < count; done += CHUNK) {
    const size_t part = (size_t)PetscMin(count - done, CHUNK);
    if (fread(bytes, (size_t)header->size, part, file) != part) return false;
    for (size_t i = 0; i < part; i++)
      values[(done + (int64_t)i) * stride] = decode(header, bytes + i * (size_t)header->size);
  }
  return true;
}

PetscErrorCode HalexDataReadNpy(const HalexDataRequest *request, FILE *file)
{
  const char *path = request->source->path;
  Header header = {0};
  PetscCall(read_header(file, path, &header));
  PetscCall(HalexDataCheckShape(request, header.rank, header.shape));
  const int64_t needed = header.start + HalexBoxVolume(&request->whole) * header.size;
  if (fseeko(file, 0, SEEK_END) != 0 || ftello(file) < needed)
    return HalexFail(HALEX_ERR_FILE, "%s is cut short: it has %lld of %lld bytes", path,
                     (long long)ftello(file), (long long)needed);

  const bool reverse = header.fortran_order;
  const int axes = request->box.axes;
  const HalexBox whole = in_file_order(&request->whole, reverse), box = in_file_order(&request->box, reverse);
  const int64_t stride = HalexBoxStride(&request->box, reverse ? axes - 1 : 0);
  HalexForEachRow (row, &box) {
    PetscInt index[HALEX_MAX_AXES];
    for (int a = 0; a < axes; a++) index[a] = row.index[reverse ? axes - 1 - a : a];
    if (fseeko(file, header.start + HalexBoxOffset(&whole, row.index) * header.size, SEEK_SET) != 0 ||
        !read_run(file, &header, HalexBoxExtent(&box, 0), stride,
                  request->values + HalexBoxOffset(&request->box, index)))
      return HalexFail(HALEX_ERR_FILE, "cannot read the values of %s", path);
  }
  return PETSC_SUCCESS;
}
