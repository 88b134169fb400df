# The wave equation with oscillatory coefficients; v is du/dt. The text has sin(3x) in u, the table cos(3x).
# Cibotarica (2015), section 5.1, Table 5.6.
# The tables halve the step from 1 four times, and compare with the same scheme at a step of 1/32.
parameters: {n: 128}
grid:
  x: {range: [0, 2*pi], cells: n, periodic: true}
define:
  p: 1 + cos(x)/4 - sin(2*x)/4 + cos(3*x)/8
  q: 1 + sin(x)/4 - cos(2*x)/4 + sin(3*x)/8 - cos(4*x)/8
equations:
  u: v
  v: div(p*grad(u)) - q*u
initial:
  u: 1 + 0.3*cos(x) - 0.15*sin(2*x) + 0.075*cos(3*x)
  v: 0.5*sin(x) + 0.25*cos(2*x) - 0.125*sin(3*x)
space: {diffusion_order: 4}             # the dissertation differentiates spectrally
time: {end: 1, scheme: kss3, dt: 0.25}  # or kss3-gauss, kss5, kss5-gauss
