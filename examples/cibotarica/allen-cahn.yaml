# The Allen-Cahn problem of Cibotarica (2015), section 5.2.2, Tables 5.11 to 5.19.
# The tables halve the step from 0.2 four times, with epi3, epi4 and epi5 and n = 25 to 300.
# They were made with cos(5 pi y), where the text has cos(2 pi y).
parameters: {n: 50}
grid:
  x: {range: [0, 1], cells: n}
  y: {range: [0, 1], cells: n}
equations:
  u: 0.1*lap(u) + u - u^3
initial:
  u: 0.4 + 0.1*cos(2*pi*x)*cos(5*pi*y)
time: {end: 0.2, scheme: epi3, dt: 0.05}
exponential: {engine: kss, tol: 1e-7}
