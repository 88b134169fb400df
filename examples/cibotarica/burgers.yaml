# Burgers' equation from Cibotarica (2015), section 5.2.3, Tables 5.20 to 5.28.
# The tables halve the step from 0.1 four times, with epi3, epi4 and epi5 and n = 250 to 3000.
parameters: {n: 250}
grid:
  x: {range: [0, 1], cells: n}
equations:
  u: 0.03*lap(u) - dx(u^2/2)
initial:
  u: sin(3*pi*x)^3*(1 - x)^1.5
boundary:
  u: {all: {value: 0}}
space: {advection: central}
time: {end: 1, scheme: epi3, dt: 0.025}
exponential: {engine: kss, tol: 1e-7}
