# Jiang and Zhang (2013), Example 2 and Table 6: nonlinear diffusion.
# For the IIF3 rows: --set time.scheme=iif3 --set space.diffusion_order=4 --set space.weno_epsilon=2.5e-3
parameters: {n: 40}
grid:
  x: {range: [0, 2*pi], cells: n, periodic: true}
  y: {range: [0, 2*pi], cells: n, periodic: true}
define:
  s: x + y - 2*pi/n   # zero at the first cell centre, which is the paper's first node
equations:
  u: div(u*grad(u)) - div([u/2, u/2]) + 2*u - 2 - 0.5*cos(2*s - 2*t)
initial:
  u: 1 + 0.5*sin(s)
exact:
  u: 1 + 0.5*sin(s - t)
space: {weno_epsilon: 2.5e-4}
time: {end: 1, scheme: iif2, dt: 0.2*h, source: explicit}
