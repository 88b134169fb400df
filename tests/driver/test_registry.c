// What schemes, engines and drivers declare, and that those who choose among them follow it.
#include "support/check.h"

#include "driver/auto/ledger.h"
#include "driver/driver.h"

TEST(no_two_methods_share_a_name)
{
  for (int k = 0; HalexSchemeAt(k); k++) {
    assert_ptr_equal(HalexSchemeFind(HalexSchemeAt(k)->name), HalexSchemeAt(k));
    assert_null(HalexDriverTypeOwning(HalexSchemeAt(k)->name));
  }

  for (int d = 0; HalexDriverTypeAt(d); d++) {
    const HalexDriverType *type = HalexDriverTypeAt(d);
    HalexOwnScheme own;
    for (int k = 0; type->own_scheme && type->own_scheme(k, &own); k++)
      assert_ptr_equal(HalexDriverTypeOwning(own.name), type);
  }
}

TEST(every_driver_is_chosen_in_one_way)
{
  for (int d = 0; HalexDriverTypeAt(d); d++) {
    const HalexDriverType *type = HalexDriverTypeAt(d);
    assert_true(!type->own_scheme != !type->claims);
    assert_true(type->create && type->advance && type->persist && type->destroy);
  }
}

// The growth factor of a mode over one step, for z = h lambda, is the scheme's result for u' = z u with h
// = 1.
static PetscErrorCode scale_by_z(HalexSystem *system, HalexParts parts, double t, const double *u, double *f)
{
  (void)parts;
  (void)t;
  f[0] = system->facts.coefficients[0] * u[0];
  return PETSC_SUCCESS;
}

static double growth_factor(const HalexScheme *scheme, double z)
{
  static const HalexSystemOps ops = {.evaluate = scale_by_z};
  HalexSystem system = {.ops = &ops,
                        .layout = {PETSC_COMM_SELF, 1, 1, 1, 1},
                        .parts = HALEX_PART_DECAY,
                        .facts.coefficients = &z};
  const HalexSettings settings = {.time.dt = 1};
  const double u = 1;
  double next;
  HalexStepper *stepper;
  assert_ok(HalexStepperCreate(scheme, &system, NULL, &settings, 0, &u, &stepper));
  assert_ok(HalexStepperStep(stepper, &(HalexStep){.h = 1, .u = &u, .next = &next}));
  assert_ok(HalexStepperDestroy(&stepper));
  return fabs(next);
}

TEST(explicit_schemes_bid_their_true_stability_limits)
{
  const HalexSchemeBid *chosen = &HalexCandidateScheme(HALEX_CANDIDATE_EXPLICIT)->bid;
  int bidders = 0;
  for (int k = 0; HalexSchemeAt(k); k++) {
    const HalexScheme *scheme = HalexSchemeAt(k);
    const double radius = scheme->bid.stability_radius;
    if (radius == 0)
      continue;
    bidders++;
    assert_true(growth_factor(scheme, -radius) <= 1);
    assert_true(growth_factor(scheme, -1.02 * radius) > 1);
    assert_true(chosen->evaluations / chosen->stability_radius <= scheme->bid.evaluations / radius);
  }
  assert_true(bidders >= 2);
}

// Books steps of unit size and cost for the holder until a rival is due, and returns the work that took.
static double work_until_due(HalexLedger *ledger, HalexCandidate rival, const HalexForecast *forecast)
{
  const double remaining = 1e12;
  bool wanted[HALEX_CANDIDATE_COUNT] = {0};
  HalexForecast forecasts[HALEX_CANDIDATE_COUNT] = {0};
  wanted[rival] = true;
  forecasts[rival] = *forecast;
  ledger->rate = 1;

  const HalexStepTally hundred = {.spent = 100, .covered = 100, .steps = 100, .tries = 100};
  double work = 0;
  while (work < remaining / 1e4 && HalexLedgerChooseRival(ledger, wanted, forecasts, remaining) != rival) {
    HalexLedgerBook(ledger, &hundred);
    work += hundred.spent;
  }
  return work;
}

TEST(no_candidate_is_shut_out_for_ever)
{
  const HalexCandidate rival = HALEX_CANDIDATE_JACOBIAN;
  const HalexForecast good = {.h = 100, .cost = 50, .rate = 0.5};
  const HalexForecast far_better = {.h = 1e4, .cost = 50, .rate = 0.005};
  const HalexForecast poor = {.h = 1, .cost = 50, .rate = 50};
  HalexLedger fresh = {.candidate = HALEX_CANDIDATE_EXPLICIT};
  HalexLedger beaten = fresh;
  beaten.records[rival] = (HalexCandidateRecord){.losses = INFINITY, .rate = 3, .promise = 2};
  HalexLedger changed = beaten;
  HalexLedger doubted = fresh;

  const double first = work_until_due(&fresh, rival, &good);
  const double after_losses = work_until_due(&beaten, rival, &good);
  assert_true(after_losses > 10 * first && after_losses < 200 * first);
  assert_true(work_until_due(&changed, rival, &far_better) == first);
  assert_true(work_until_due(&doubted, rival, &poor) < 200 * first);
}

TEST_MAIN(cmocka_unit_test(no_candidate_is_shut_out_for_ever), cmocka_unit_test(no_two_methods_share_a_name),
          cmocka_unit_test(every_driver_is_chosen_in_one_way),
          cmocka_unit_test(explicit_schemes_bid_their_true_stability_limits))
