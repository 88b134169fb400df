# Jiang and Zhang (2013), Example 6: the Schnakenberg model in a uniform flow. A small bump in the activator
# grows into a pattern of spots. Table 12 has n = 32.
parameters: {n: 80, kappa: 100, a: 0.1305, b: 0.7695}
grid:
  x: {range: [0, 1], cells: n, periodic: true}
  y: {range: [0, 1], cells: n, periodic: true}
equations:
  A: 0.05*lap(A) - div([A, A]) + kappa*(a - A + A^2*I)
  I: lap(I) - div([I, I]) + kappa*(b - A^2*I)
initial:
  A: a + b + 1e-3*exp(-100*((x - 1/3)^2 + (y - 1/2)^2))
  I: b/(a + b)^2
space: {weno_epsilon: 1e-3}
time: {end: 1, scheme: iif2, dt: 5e-4}
output: {every: 0.25}
