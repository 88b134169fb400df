// halex diff: norms of the difference of two results, for the fields and the times that they have in common.
// The relative norm is that of the difference over that of the second result.
#include "cli/command.h"
#include "io/disk.h"
#include "io/reader.h"
#include "io/text.h"
#include "observer/progress.h"
#include "solver/norms.h"

#include <math.h>
#include <string.h>

// Times and ranges from different runs may differ by round-off.
static bool is_near(double a, double b, double scale)
{
  const double round_off = 1e-12;
  return fabs(a - b) <= round_off * scale;
}

static PetscErrorCode check_grids(const HalexReader *a, const HalexReader *b)
{
  const HalexPhrase a_cells = HalexCellsInWords(a->axis_count, a->axes);
  const HalexPhrase b_cells = HalexCellsInWords(b->axis_count, b->axes);
  if (strcmp(a_cells.text, b_cells.text) != 0)
    return HalexFail(HALEX_ERR_INPUT,
                     "the grids differ: %s has %s cells and %s has %s (`halex converge` compares grids)",
                     a->store.path, a_cells.text, b->store.path, b_cells.text);

  for (int k = 0; k < a->axis_count; k++) {
    const HalexAxis *one = &a->axes[k];
    const HalexAxis *other = &b->axes[k];
    const double scale = fabs(one->lower) + fabs(one->upper);
    if (strcmp(one->name, other->name) != 0 || !is_near(one->lower, other->lower, scale) ||
        !is_near(one->upper, other->upper, scale))
      return HalexFail(HALEX_ERR_INPUT,
                       "the grids differ: %s has %s from %.15g to %.15g and %s has %s from %.15g to %.15g",
                       a->store.path, one->name, one->lower, one->upper, b->store.path, other->name,
                       other->lower, other->upper);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode compare_frames(HalexReader *const readers[2], const char *field,
                                     const int64_t frames[2], double *const values[2], FILE *csv)
{
  HalexNormSums difference = {0}, reference = {0};
  for (int64_t number = 0;; number++) {
    const HalexBox piece = HalexReaderPiece(&readers[0]->whole, number);
    if (HalexBoxVolume(&piece) == 0)
      break;

    for (int r = 0; r < 2; r++)
      PetscCall(HalexReaderReadBox(readers[r], field, frames[r], &piece, values[r]));
    HalexNormsAdd(&difference, HalexBoxVolume(&piece), values[0], values[1]);
    HalexNormsAdd(&reference, HalexBoxVolume(&piece), values[1], NULL);
  }

  enum { RELATIVE_L2 = HALEX_NORM_COUNT, COLUMNS };
  double norms[COLUMNS];
  double sizes[HALEX_NORM_COUNT];
  PetscCall(HalexNormsFinish(PETSC_COMM_SELF, difference, norms));
  PetscCall(HalexNormsFinish(PETSC_COMM_SELF, reference, sizes));
  norms[RELATIVE_L2] = norms[HALEX_NORM_L2] == 0 ? 0 : norms[HALEX_NORM_L2] / sizes[HALEX_NORM_L2];

  const double t = readers[0]->times[frames[0]];
  printf("%-12s %12.6g %12.4e %12.4e %12.4e %12.4e\n", field, t, norms[0], norms[1], norms[2], norms[3]);
  if (!csv)
    return PETSC_SUCCESS;

  HalexTextWriteCsv(csv, field);
  fprintf(csv, ",%s", HalexTextOfNumber(t).text);
  for (int n = 0; n < HALEX_COUNT(norms); n++)
    fprintf(csv, ",%s", HalexTextOfNumber(norms[n]).text);
  fputc('\n', csv);
  return PETSC_SUCCESS;
}

// Move on to the next time that both results have.
static bool find_shared_time(HalexReader *const readers[2], int64_t frames[2])
{
  while (frames[0] < readers[0]->frames && frames[1] < readers[1]->frames) {
    const double a = readers[0]->times[frames[0]];
    const double b = readers[1]->times[frames[1]];
    if (is_near(a, b, fabs(a)))
      return true;
    frames[a < b ? 0 : 1]++;
  }
  return false;
}

// What one result has and the other lacks must not pass for agreement.
static PetscErrorCode check_overlap(HalexReader *const readers[2])
{
  int64_t times = 0;
  int fields = 0;
  for (int64_t frames[2] = {0, 0}; find_shared_time(readers, frames); frames[0]++, frames[1]++)
    times++;
  for (int f = 0; f < readers[0]->field_count; f++)
    fields += HalexReaderFindField(readers[1], readers[0]->fields[f]) >= 0;
  if (!times || !fields)
    return HalexFail(HALEX_ERR_INPUT, "%s and %s have no %s in common", readers[0]->store.path,
                     readers[1]->store.path, fields ? "output time" : "field");

  for (int r = 0; r < 2; r++) {
    const HalexReader *reader = readers[r];
    if (reader->frames > times)
      HalexWarn("only %" PRId64 " of the %" PRId64 " output times of %s are compared", times, reader->frames,
                reader->store.path);
    for (int f = 0; f < reader->field_count; f++)
      if (HalexReaderFindField(readers[1 - r], reader->fields[f]) < 0)
        HalexWarn("only %s has the field %s", reader->store.path, reader->fields[f]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode compare(HalexReader *const readers[2], FILE *csv)
{
  double *values[2];
  for (int r = 0; r < 2; r++)
    PetscCall(HalexArenaNew(&readers[r]->arena, HALEX_PIECE_CELLS, &values[r]));

  printf("%-12s %12s %12s %12s %12s %12s\n", "field", "time", "linf", "l1", "l2", "relative_l2");
  if (csv)
    fputs("field,time,linf,l1,l2,relative_l2\n", csv);

  for (int f = 0; f < readers[0]->field_count; f++) {
    const char *field = readers[0]->fields[f];
    if (HalexReaderFindField(readers[1], field) < 0)
      continue;
    for (int64_t frames[2] = {0, 0}; find_shared_time(readers, frames); frames[0]++, frames[1]++)
      PetscCall(compare_frames(readers, field, frames, values, csv));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode open_and_compare(const HalexArguments *arguments, HalexReader *readers[2])
{
  const char *path = HalexArgumentsValue(arguments, "--csv");
  HalexTextFile csv = {0};
  for (int r = 0; r < 2; r++)
    PetscCall(HalexReaderOpen(arguments->operands[r], &readers[r]));
  PetscCall(check_grids(readers[0], readers[1]));
  PetscCall(check_overlap(readers));

  if (!path)
    return compare(readers, NULL);
  PetscCall(HalexArgumentsCheckOutput(arguments, path));
  PetscCall(HalexTextFileOpen(path, &csv));

  const PetscErrorCode status = compare(readers, csv.stream);
  if (status)
    HalexTextFileDiscard(&csv);
  return status ? status : HalexTextFileClose(&csv);
}

static PetscErrorCode diff(HalexArguments *arguments)
{
  HalexReader *readers[2] = {NULL, NULL};
  const PetscErrorCode status = open_and_compare(arguments, readers);
  for (int r = 0; r < 2; r++)
    HalexReaderClose(&readers[r]);
  return status;
}

static const HalexFlag flags[] = {{"--csv", "TABLE.csv", "also write the table as CSV"}, {0}};

const HalexCommand HalexCommandDiff = {.name = "diff",
                                       .operands = "A.h5 B.h5",
                                       .summary = "show norms of the difference between two results",
                                       .least = 2,
                                       .most = 2,
                                       .flags = flags,
                                       .run = diff};
