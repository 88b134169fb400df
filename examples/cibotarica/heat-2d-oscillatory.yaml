# The heat equation on a square, with oscillatory coefficients.
# Cibotarica (2015), section 5.1, Tables 5.9 and 5.10.
# The tables halve the step from 1 four times, and compare with the same scheme at a step of 1/32.
parameters: {n: 32}
grid:
  x: {range: [0, 2*pi], cells: n, periodic: true}
  y: {range: [0, 2*pi], cells: n, periodic: true}
define:
  p: 1 + cos(x + y)/2 - sin(2*(x - y))/4 + cos(3*(x + y))/8
  q: 1 + sin(x)/4 - cos(2*y)/4 + sin(3*x)/8 - cos(4*y)/8
equations:
  u: div(p*grad(u)) - q*u
initial:
  u: 1 + 0.3*cos(x) - 0.15*sin(2*(x + y)) + 0.075*cos(3*x)
space: {diffusion_order: 4}             # the dissertation differentiates spectrally
time: {end: 1, scheme: kss3, dt: 0.25}  # or kss3-gauss, kss5, kss5-gauss
