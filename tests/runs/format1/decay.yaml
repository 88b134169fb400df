# decay.h5 and decay.h5.checkpoint are a run of this problem by halex 0.1.0, stopped after its first step
# with --max-wall 0.001. They pin format 1 of both files, so never write them again.
grid:
  x: {range: [0, 1], cells: 20}
  y: {range: [0, 2], cells: 13}
equations:
  u: 0.01*lap(u) - u^2
initial:
  u: 1 + x*y
time: {end: 0.3, scheme: etd2, dt: 0.1}
exponential: {engine: chebyshev, tol: 1e-12}
output: {every: 0.1}
