// Problems outside the standard race, on grids of odd sizes. They show whether a gain is general. Their files
// in bench/problems say what they are.
#include "kernels.h"

static double flame_initial(int field, double x, double y, UNUSED double z)
{
  const double burnt = 0.5 * (1 - tanh(x - 5 - 1.5 * cos(0.4 * y)));
  return field == 0 ? burnt : 1 - burnt;
}

static inline Reaction flame_react(double u, double v)
{
  const double zeldovich = 10;
  const double heat_release = 0.8;
  const double lewis = 0.7;
  const double temperature = 1 - heat_release * (1 - u);
  const double arrhenius = square(zeldovich) / (2 * lewis) * exp(zeldovich * (u - 1) / temperature);
  const double by_u = arrhenius * v * zeldovich / square(temperature);
  return (Reaction){.rate = {arrhenius * v, -arrhenius * v},
                    .jacobian = {{by_u, arrhenius}, {-by_u, -arrhenius}}};
}

static const Equation flame = {.name = "flame",
                               .fields = 2,
                               .axes = 2,
                               .cells = {251, 157},
                               .length = {24, 15},
                               .end = 6,
                               .diffusivity = {1, 1 / 0.7},
                               .initial = flame_initial,
                               .react = flame_react};
COMPILE_KERNELS(flame);

static double aquifer_medium(double x, double y, UNUSED double z)
{
  const double channels = sin(2.3 * y + 1.4 * sin(0.8 * x)) + 0.5 * sin(5.1 * x + 1) * sin(7.3 * y);
  return exp(2.5 * channels - 1.5);
}

static double aquifer_initial(int field, double x, double y, UNUSED double z)
{
  const double plume = exp(-2 * (square(x - 3) + square(y - 3.5)));
  return field == 0 ? 2 * plume : 1 - plume;
}

static inline Reaction aquifer_react(double u, double v)
{
  const double k = 200;
  return (Reaction){.rate = {-k * u * v, -k * u * v}, .jacobian = {{-k * v, -k * u}, {-k * v, -k * u}}};
}

static const Equation aquifer = {.name = "aquifer",
                                 .fields = 2,
                                 .axes = 2,
                                 .cells = {301, 173},
                                 .length = {12, 7},
                                 .end = 0.5,
                                 .diffusivity = {1, 0.4},
                                 .velocity = {2},
                                 .has_fast_reactions = true,
                                 .medium = aquifer_medium,
                                 .initial = aquifer_initial,
                                 .react = aquifer_react};
COMPILE_KERNELS(aquifer);

static double inclusions_medium(double x, double y, double z)
{
  return sin(5 * x + 0.3) * sin(6 * y + 1.1) * sin(7 * z + 0.5) > 0.4 ? 5 : 0.05;
}

static double inclusions_initial(UNUSED int field, double x, double y, double z)
{
  return 1 / (1 + exp(10 * (x + 0.3 * y - 0.2 * z - 1)));
}

static inline Reaction inclusions_react(double u, UNUSED double v)
{
  const double k = 40;
  const double threshold = 0.2;
  return (Reaction){.rate = {k * u * (1 - u) * (u - threshold)},
                    .jacobian = {{k * (u * (1 - u) + (1 - 2 * u) * (u - threshold))}}};
}

static const Equation inclusions = {.name = "inclusions-3d",
                                    .fields = 1,
                                    .axes = 3,
                                    .cells = {75, 53, 37},
                                    .length = {3, 2, 1.5},
                                    .end = 0.5,
                                    .diffusivity = {1},
                                    .medium = inclusions_medium,
                                    .initial = inclusions_initial,
                                    .react = inclusions_react};
COMPILE_KERNELS(inclusions);

static double patches_initial(UNUSED int field, double x, double y, UNUSED double z)
{
  return 0.5 * (1 + tanh(8 * (sin(M_PI * x) * sin(2 * M_PI * y) + 0.3 * cos(3 * M_PI * x) - 0.4)));
}

static inline Reaction patches_react(double u, UNUSED double v)
{
  const double k = 20;
  const double threshold = 0.4;
  return (Reaction){.rate = {k * u * (1 - u) * (u - threshold)},
                    .jacobian = {{k * (u * (1 - u) + (1 - 2 * u) * (u - threshold))}}};
}

static const Equation patches = {.name = "weno-patches",
                                 .fields = 1,
                                 .axes = 2,
                                 .cells = {315, 159},
                                 .length = {2, 1},
                                 .end = 1,
                                 .is_periodic = true,
                                 .diffusivity = {5e-4},
                                 .velocity = {1, 0.6},
                                 .has_weno = true,
                                 .initial = patches_initial,
                                 .react = patches_react};
COMPILE_KERNELS(patches);

const Kernels *const FURTHER_PROBLEMS[] = {&flame_kernels, &aquifer_kernels, &inclusions_kernels,
                                           &patches_kernels, NULL};
