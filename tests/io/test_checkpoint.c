// ranks: 1 3
#include "base/random.h"
#include "io/checkpoint.h"
#include "io/disk.h"
#include "io/reader.h"
#include "io/snapshot.h"
#include "support/check.h"

#include <fcntl.h>
#include <unistd.h>

enum { NX = 23, NY = 13, CELLS = NX * NY };

static const char problem[] = "grid: {x: {range: [0, 1], cells: 23}, y: {range: [0, 1], cells: 13}}\n"
                              "equations: {u: 0, v: 0}\ninitial: {u: 0, v: 0}\ntime: {end: 1}\n";
static const HalexOrigin origin = {problem, ""};

typedef struct {
  HalexModel *model;
  HalexGrid *grid;
  char folder[64], checkpoint[80], result[80];
} Fixture;

static Fixture open_fixture(void)
{
  Fixture fixture = {.folder = "/tmp/halex-test-XXXXXX"};
  assert_ok(HalexModelParse("p.yaml", problem, 0, NULL, &fixture.model));
  assert_ok(HalexGridCreate(PETSC_COMM_WORLD, &fixture.model->geometry, &fixture.grid));
  if (fixture.grid->rank == 0)
    assert_non_null(mkdtemp(fixture.folder));
  MPI_Bcast(fixture.folder, sizeof fixture.folder, MPI_CHAR, 0, PETSC_COMM_WORLD);
  snprintf(fixture.checkpoint, sizeof fixture.checkpoint, "%s/c", fixture.folder);
  snprintf(fixture.result, sizeof fixture.result, "%s/r", fixture.folder);
  return fixture;
}

static void close_fixture(Fixture *fixture)
{
  MPI_Barrier(PETSC_COMM_WORLD);
  if (fixture->grid->rank == 0) {
    unlink(fixture->checkpoint);
    unlink(fixture->result);
    assert_int_equal(rmdir(fixture->folder), 0); // nothing else was left behind
  }
  HalexGridDestroy(&fixture->grid);
  HalexModelDestroy(&fixture->model);
}

static void fill(const HalexGrid *grid, uint64_t seed, double values[2 * CELLS])
{
  for (uint64_t f = 0; f < 2; f++)
    HalexForEachCell (at, &grid->owned)
      *values++ = HalexRandomUniform(seed, f, (uint64_t)HalexBoxOffset(&grid->whole, at.index));
}

static void flip_byte(const Fixture *fixture, const char *path, int64_t offset)
{
  MPI_Barrier(PETSC_COMM_WORLD);
  if (fixture->grid->rank == 0) {
    const int descriptor = open(path, O_RDWR);
    unsigned char byte;
    assert_true(HalexDiskRead(descriptor, offset, 1, &byte));
    byte ^= 4U;
    assert_true(HalexDiskWrite(descriptor, offset, 1, &byte));
    close(descriptor);
  }
  MPI_Barrier(PETSC_COMM_WORLD);
}

static void save(const Fixture *fixture, uint64_t seed, bool commits)
{
  HalexCheckpoint *checkpoint;
  double values[2 * CELLS];
  const bool holds = fixture->grid->rank == fixture->grid->size - 1;
  fill(fixture->grid, seed, values);
  assert_ok(HalexCheckpointCreate(fixture->checkpoint, fixture->grid, &origin, &checkpoint));
  HalexArchive *archive = &checkpoint->archive;
  assert_ok(archive->numbers(archive, "a/b/numbers", 2, (double[]){(double)seed, INFINITY}));
  assert_ok(archive->fields(archive, "a/fields", 2, values));
  assert_ok(archive->held(archive, "held", 3, holds ? (double[]){7, 8, 9} : NULL));
  if (commits)
    assert_ok(HalexCheckpointCommit(checkpoint));
  assert_ok(HalexCheckpointClose(&checkpoint));
}

TEST(the_last_committed_checkpoint_loads_on_any_partition)
{
  Fixture fixture = open_fixture();
  save(&fixture, 1, true);
  save(&fixture, 2, false);

  HalexGrid *alone;
  HalexCheckpoint *checkpoint;
  double numbers[3], values[2 * CELLS], expected[2 * CELLS];
  assert_ok(HalexGridCreate(PETSC_COMM_SELF, &fixture.model->geometry, &alone));
  assert_ok(HalexCheckpointOpen(fixture.checkpoint, alone, &checkpoint));
  HalexArchive *archive = &checkpoint->archive;
  assert_string_equal(checkpoint->origin.problem, problem);
  assert_ok(archive->numbers(archive, "a/b/numbers", 2, numbers));
  assert_true(numbers[0] == 1 && isinf(numbers[1]));
  assert_ok(archive->held(archive, "held", 3, numbers));
  assert_true(numbers[0] == 7 && numbers[1] == 8 && numbers[2] == 9);
  assert_ok(archive->fields(archive, "a/fields", 2, values));
  fill(alone, 1, expected);
  assert_memory_equal(values, expected, sizeof values);

  assert_fails(archive->fields(archive, "a/fields", 1, values), HALEX_ERR_INPUT, "of another size");
  assert_fails(archive->numbers(archive, "no/such", 1, numbers), HALEX_ERR_INPUT, "no/such is missing");
  assert_ok(HalexCheckpointClose(&checkpoint));
  HalexGridDestroy(&alone);
  close_fixture(&fixture);
}

TEST(any_flipped_bit_is_detected)
{
  Fixture fixture = open_fixture();
  save(&fixture, 1, true);
  const int64_t size = HalexDiskSize(fixture.checkpoint);
  for (uint64_t trial = 0; trial < 60; trial++) {
    const int64_t offset =
        trial < 20 ? size - 1 - (int64_t)trial : (int64_t)(HalexRandomUniform(3, 0, trial) * (double)size);
    HalexCheckpoint *checkpoint;
    flip_byte(&fixture, fixture.checkpoint, offset);
    assert_fails(HalexCheckpointOpen(fixture.checkpoint, fixture.grid, &checkpoint), HALEX_ERR_FILE,
                 "damaged");
    assert_ok(HalexCheckpointClose(&checkpoint));
    flip_byte(&fixture, fixture.checkpoint, offset);
  }
  close_fixture(&fixture);
}

static void write_frames(const Fixture *fixture, HalexResult *result, int first, int last)
{
  double values[2 * CELLS];
  for (int frame = first; frame < last; frame++) {
    fill(fixture->grid, (uint64_t)frame, values);
    assert_ok(HalexResultWriteFrame(result, frame, values));
  }
}

static PetscErrorCode restore(const Fixture *fixture)
{
  HalexCheckpoint *checkpoint;
  assert_ok(HalexCheckpointOpen(fixture->checkpoint, fixture->grid, &checkpoint));
  const PetscErrorCode status = HalexSnapshotRestore(PETSC_COMM_WORLD, fixture->result, &checkpoint->archive);
  assert_ok(HalexCheckpointClose(&checkpoint));
  return status;
}

static void check_frames(const Fixture *fixture, int frames)
{
  HalexReader *reader;
  double values[CELLS];
  assert_ok(HalexReaderOpen(fixture->result, &reader));
  assert_int_equal(reader->frames, frames);
  for (int frame = 0; frame < frames; frame++) {
    assert_ok(HalexReaderReadBox(reader, "v", frame, &reader->whole, values));
    for (uint64_t i = 0; i < CELLS; i++)
      assert_true(values[i] == HalexRandomUniform((uint64_t)frame, 1, i));
  }
  HalexReaderClose(&reader);
}

// HDF5 splits a node of its chunk index at the 65th frame, here after the snapshot.
TEST(a_snapshot_undoes_later_frames_and_damaged_bookkeeping)
{
  Fixture fixture = open_fixture();
  HalexResult *result;
  HalexCheckpoint *checkpoint;
  assert_ok(HalexResultCreate(fixture.result, fixture.model, fixture.grid, &origin, &result));
  write_frames(&fixture, result, 0, 62);
  assert_ok(HalexCheckpointCreate(fixture.checkpoint, fixture.grid, &origin, &checkpoint));
  assert_ok(HalexSnapshotSave(result, &checkpoint->archive));
  assert_ok(HalexCheckpointCommit(checkpoint));
  assert_ok(HalexCheckpointClose(&checkpoint));

  const int64_t size = HalexDiskSize(fixture.result);
  assert_true(HalexDiskSize(fixture.checkpoint) < size / 4); // the frames are not copied
  write_frames(&fixture, result, 62, 67);
  assert_ok(HalexResultClose(&result));
  for (int64_t offset = 0; offset < 2000; offset += 100)
    flip_byte(&fixture, fixture.result, offset);

  flip_byte(&fixture, fixture.result, size - 1); // in the last frame
  assert_fails(restore(&fixture), HALEX_ERR_FILE, "no longer holds the frames");
  flip_byte(&fixture, fixture.result, size - 1);
  assert_ok(restore(&fixture));
  check_frames(&fixture, 62);
  MPI_Barrier(PETSC_COMM_WORLD);

  assert_ok(HalexResultResume(fixture.result, fixture.model, fixture.grid, &origin, &result));
  write_frames(&fixture, result, 62, 66);
  assert_ok(HalexResultClose(&result));
  check_frames(&fixture, 66);
  close_fixture(&fixture);
}

TEST(pieces_cover_a_box_once)
{
  const HalexBox box = {.axes = 3, .lower = {5, 0, 2}, .upper = {1505, 901, 5}};
  int64_t cells = 0;
  for (int64_t number = 0;; number++) {
    const HalexBox piece = HalexReaderPiece(&box, number);
    if (HalexBoxVolume(&piece) == 0)
      break;
    assert_true(HalexBoxVolume(&piece) <= HALEX_PIECE_CELLS);
    assert_int_equal(HalexBoxOffset(&box, piece.lower), cells);
    cells += HalexBoxVolume(&piece);
  }
  assert_int_equal(cells, HalexBoxVolume(&box));
}

TEST_MAIN(cmocka_unit_test(the_last_committed_checkpoint_loads_on_any_partition),
          cmocka_unit_test(any_flipped_bit_is_detected),
          cmocka_unit_test(a_snapshot_undoes_later_frames_and_damaged_bookkeeping),
          cmocka_unit_test(pieces_cover_a_box_once))
