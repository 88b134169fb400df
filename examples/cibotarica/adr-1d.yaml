# Advection, diffusion and reaction from Cibotarica (2015), section 5.2.4, Tables 5.29 to 5.37.
# The tables halve the step from 0.002 four times, with epi3, epi4 and epi5 and n = 250 to 3000.
# They end at 0.02, where the text has 0.2.
parameters: {n: 250}
grid:
  x: {range: [0, 1], cells: n, periodic: true}
equations:
  u: 0.01*lap(u) + 10*dx(u) + u*(u - 1/2)*(1 - u)
initial:
  u: 256*(x*(1 - x))^2 + 0.3
space: {advection: central}
time: {end: 0.02, scheme: epi3, dt: 0.0005}
exponential: {engine: kss, tol: 1e-7}
