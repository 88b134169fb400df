# The Brusselator of Cibotarica (2015), section 5.2.6, Tables 5.41 to 5.49, with its u v^2 in place of
# the usual u^2 v. The tables halve the step from 0.01 four times, with epi3, epi4 and epi5 and n = 25 to 300.
# The start of v does not vanish on two of the sides, which makes this the hardest problem for kss.
parameters: {n: 25, gap: 1/(n + 1)}
grid:
  # The dissertation's values sit at j/(n + 1), and are zero one whole cell beyond the last.
  x: {range: [gap/2, 1 - gap/2], cells: n}
  y: {range: [gap/2, 1 - gap/2], cells: n}
equations:
  u: 0.2*lap(u) + 1 + u*v^2 - 4*u
  v: 0.2*lap(v) + 3*u - u^2*v
initial:
  u: sin(6*pi*x)*sin(7*pi*y)
  v: sin(5*pi*x)
boundary:
  u: {all: {robin: [1, gap/2, 0]}}
  v: {all: {robin: [1, gap/2, 0]}}
time: {end: 0.1, scheme: epi3, dt: 0.01}
exponential: {engine: kss, tol: 1e-7}
