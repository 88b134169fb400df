# The heat equation with a smooth rate of decay.
# Cibotarica (2015), section 5.1, Tables 5.1 and 5.2.
# The tables halve the step from 1 four times, and compare with the same scheme at a step of 1/32.
parameters: {n: 128}
grid:
  x: {range: [0, 2*pi], cells: n, periodic: true}
define:
  q: 4/3 + cos(x)/4
equations:
  u: lap(u) - q*u
initial:
  u: 1 + 0.3*cos(x) - 0.05*sin(2*x)
space: {diffusion_order: 4}             # the dissertation differentiates spectrally
time: {end: 1, scheme: kss3, dt: 0.25}  # or kss3-gauss, kss5, kss5-gauss
