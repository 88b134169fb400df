# A fast equilibrium that slow diffusion shifts, over a long time.
grid:
  x: {range: [0, 1], cells: 64}
equations:
  a: 0.01*lap(a) - 1e6*a^2 + 2e6*b
  b: 0.001*lap(b) + 1e6*a^2 - 2e6*b
initial: {a: 1 + 0.5*cos(pi*x), b: 0}
time: {end: 1e6}
