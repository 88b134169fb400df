# Advection, diffusion and reaction from Cibotarica (2015), section 5.2.5, Tables 5.38 to 5.40.
# The tables halve the step from 0.001 four times, with epi3 and n = 25 to 300. They were made with
# periodic sides, where the text has Neumann ones. The solution decays almost to nothing.
parameters: {n: 25}
grid:
  # Shifted by half a cell, so that the values sit at j/n as in the dissertation.
  x: {range: [-0.5/n, 1 - 0.5/n], cells: n, periodic: true}
  y: {range: [-0.5/n, 1 - 0.5/n], cells: n, periodic: true}
equations:
  u: lap(u) + 10*(dx(u) + dy(u)) + u*(u - 1/2)*(1 - u)
initial:
  u: sin(4*pi*x)*cos(6*pi*y)
space: {advection: central}
time: {end: 0.1, scheme: epi3, dt: 0.001}
exponential: {engine: kss, tol: 1e-10}
