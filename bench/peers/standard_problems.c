// The eight problems of the standard race. Their files in bench/problems say what they are.
#include "kernels.h"

static double allen_cahn_initial(UNUSED int field, double x, double y, UNUSED double z)
{
  return 0.4 + 0.1 * cos(2 * M_PI * x) * cos(2 * M_PI * y);
}

static inline Reaction allen_cahn_react(double u, UNUSED double v)
{
  return (Reaction){.rate = {u * (1 - u * u)}, .jacobian = {{1 - 3 * u * u}}};
}

static const Equation allen_cahn = {.name = "allen-cahn",
                                    .fields = 1,
                                    .axes = 2,
                                    .cells = {512, 512},
                                    .length = {1, 1},
                                    .end = 0.2,
                                    .diffusivity = {0.1},
                                    .initial = allen_cahn_initial,
                                    .react = allen_cahn_react};
COMPILE_KERNELS(allen_cahn);

static double brusselator_initial(int field, double x, double y, UNUSED double z)
{
  const double s = field == 0 ? y : x;
  return (field == 0 ? 22 : 27) * s * (1 - s) * sqrt(1 - s);
}

static inline Reaction brusselator_react(double u, double v)
{
  const double conversion = u * u * v - 3.4 * u;
  const double by_u = 2 * u * v - 3.4;
  return (Reaction){.rate = {1 - u + conversion, -conversion},
                    .jacobian = {{by_u - 1, u * u}, {-by_u, -u * u}}};
}

static const Equation brusselator = {.name = "brusselator",
                                     .fields = 2,
                                     .axes = 2,
                                     .cells = {256, 256},
                                     .length = {1, 1},
                                     .end = 1,
                                     .is_periodic = true,
                                     .diffusivity = {0.1, 0.1},
                                     .initial = brusselator_initial,
                                     .react = brusselator_react};
COMPILE_KERNELS(brusselator);

static double porous_medium(double x, double y, UNUSED double z)
{
  return exp(M_LN10 * (1.5 * sin(1.3 * x + cos(0.9 * y)) * cos(1.1 * y) - 0.5));
}

static double porous_initial(UNUSED int field, double x, double y, UNUSED double z)
{
  return exp(-4 * (square(x - 3) + square(y - 5)));
}

static inline Reaction porous_react(double u, UNUSED double v)
{
  return (Reaction){.rate = {-u / (1 + u)}, .jacobian = {{-1 / square(1 + u)}}};
}

static const Equation porous = {.name = "porous",
                                .fields = 1,
                                .axes = 2,
                                .cells = {256, 256},
                                .length = {10, 10},
                                .end = 1,
                                .diffusivity = {1},
                                .velocity = {1},
                                .medium = porous_medium,
                                .initial = porous_initial,
                                .react = porous_react};
COMPILE_KERNELS(porous);

static double gray_scott_initial(int field, double x, double y, UNUSED double z)
{
  const double seed = exp(-80 * (square(x - 1.2) + 2 * square(y - 1.3)));
  return field == 0 ? 1 - 0.5 * seed : 0.25 * seed;
}

static inline Reaction gray_scott_react(double u, double v)
{
  const double conversion = u * v * v;
  return (Reaction){.rate = {0.03 * (1 - u) - conversion, conversion - 0.09 * v},
                    .jacobian = {{-0.03 - v * v, -2 * u * v}, {v * v, 2 * u * v - 0.09}}};
}

static const Equation gray_scott = {.name = "gray-scott",
                                    .fields = 2,
                                    .axes = 2,
                                    .cells = {200, 200},
                                    .length = {2.5, 2.5},
                                    .end = 1000,
                                    .is_periodic = true,
                                    .diffusivity = {2e-5, 1e-5},
                                    .initial = gray_scott_initial,
                                    .react = gray_scott_react};
COMPILE_KERNELS(gray_scott);

static double fast_reaction_initial(int field, double x, double y, UNUSED double z)
{
  if (field == 0)
    return exp(-20 * (square(x - 0.3) + square(y - 0.4)));
  return exp(-20 * (square(x - 0.7) + square(y - 0.6)));
}

static inline Reaction fast_reaction_react(double u, double v)
{
  const double k = 1e5;
  return (Reaction){.rate = {-k * u * v, -k * u * v}, .jacobian = {{-k * v, -k * u}, {-k * v, -k * u}}};
}

static const Equation fast_reaction = {.name = "fast-reaction",
                                       .fields = 2,
                                       .axes = 2,
                                       .cells = {128, 128},
                                       .length = {1, 1},
                                       .end = 0.5,
                                       .diffusivity = {0.1, 0.05},
                                       .has_fast_reactions = true,
                                       .initial = fast_reaction_initial,
                                       .react = fast_reaction_react};
COMPILE_KERNELS(fast_reaction);

static double fisher_initial(UNUSED int field, double x, double y, double z)
{
  return exp(-8 * x) * (1 + 4 * x * sin(3 * y) * cos(2 * z));
}

static inline Reaction fisher_react(double u, UNUSED double v)
{
  return (Reaction){.rate = {4 * u * (1 - u)}, .jacobian = {{4 * (1 - 2 * u)}}};
}

static const Equation fisher = {.name = "fisher-3d",
                                .fields = 1,
                                .axes = 3,
                                .cells = {90, 60, 50},
                                .length = {2, 1, 1},
                                .end = 0.5,
                                .has_inlet = true,
                                .diffusivity = {0.2},
                                .initial = fisher_initial,
                                .react = fisher_react};
COMPILE_KERNELS(fisher);

static double lognormal_medium(double x, double y, double z)
{
  const double waves = sin(1.1 * x + 0.7 * y - 1.3 * z + 0.4) + sin(0.5 * x - 1.7 * y + 0.9 * z + 2.1) +
                       sin(1.9 * x + 0.3 * y + 1.5 * z + 4.2) + sin(-0.8 * x + 1.2 * y + 2.3 * z + 1.3);
  return exp(M_LN10 * 1.5 * waves / 4);
}

static double lognormal_initial(UNUSED int field, double x, double y, double z)
{
  return 2 * exp(-(square(x - 3) + square(y - 5) + square(z - 2.5)));
}

static inline Reaction lognormal_react(double u, UNUSED double v)
{
  return (Reaction){.rate = {-0.5 * u / (0.2 + u)}, .jacobian = {{-0.1 / square(0.2 + u)}}};
}

static const Equation lognormal = {.name = "lognormal-3d",
                                   .fields = 1,
                                   .axes = 3,
                                   .cells = {64, 64, 32},
                                   .length = {10, 10, 5},
                                   .end = 1,
                                   .diffusivity = {1},
                                   .velocity = {1},
                                   .medium = lognormal_medium,
                                   .initial = lognormal_initial,
                                   .react = lognormal_react};
COMPILE_KERNELS(lognormal);

static double barkley_initial(int field, double x, double y, UNUSED double z)
{
  if (field == 0)
    return 0.45 * exp(-square(x - 25) / 4) * (1 + tanh(y - 25));
  return 0.5 * exp(-square(x - 22) / 4);
}

static inline Reaction barkley_react(double u, double v)
{
  const double a = 0.75;
  const double b = 0.06;
  const double epsilon = 0.02;
  const double logistic = u * (1 - u) / epsilon;
  const double above_threshold = u - (v + b) / a;
  return (Reaction){
      .rate = {logistic * above_threshold, u - v},
      .jacobian = {{logistic + (1 - 2 * u) / epsilon * above_threshold, -logistic / a}, {1, -1}}};
}

static const Equation barkley = {.name = "barkley",
                                 .fields = 2,
                                 .axes = 2,
                                 .cells = {256, 256},
                                 .length = {50, 50},
                                 .end = 10,
                                 .diffusivity = {1, 0},
                                 .initial = barkley_initial,
                                 .react = barkley_react};
COMPILE_KERNELS(barkley);

const Kernels *const STANDARD_PROBLEMS[] = {&allen_cahn_kernels, &brusselator_kernels,   &porous_kernels,
                                            &gray_scott_kernels, &fast_reaction_kernels, &fisher_kernels,
                                            &lognormal_kernels,  &barkley_kernels,       NULL};
