# Jiang and Zhang (2013), Example 2 and Table 4: nonlinear diffusion.
# For the IIF3 rows: --set time.scheme=iif3 --set space.diffusion_order=4 --set time.dt=0.3*h
parameters: {n: 40}
grid:
  x: {range: [0, 2*pi], cells: n, periodic: true}
define:
  s: x - pi/n   # zero at the first cell centre, which is the paper's first node
equations:
  u: div(u*grad(u)) - dx(u) + u - 1 - 0.25*cos(2*s - 2*t)
initial:
  u: 1 + 0.5*sin(s)
exact:
  u: 1 + 0.5*sin(s - t)
space: {weno_epsilon: 1e-3}
time: {end: 1, scheme: iif2, dt: 0.4*h, source: explicit}
