# A fast nonlinear equilibrium over a long time.
# expect: near(a, sqrt(3) - 1, 1e-5)
grid:
  x: {range: [0, 1], cells: 32}
equations:
  a: 0.01*lap(a) - 1e6*a^2 + 2e6*b
  b: 0.01*lap(b) + 1e6*a^2 - 2e6*b
initial: {a: 1, b: 0}
time: {end: 1e8}
