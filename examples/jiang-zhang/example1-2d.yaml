# Jiang and Zhang (2013), Example 1 and Table 1: viscous Burgers with a linear reaction and a source.
# For the IIF3 rows: --set time.scheme=iif3 --set space.diffusion_order=4
parameters: {n: 40}
grid:
  x: {range: [0, 2*pi], cells: n, periodic: true}
  y: {range: [0, 2*pi], cells: n, periodic: true}
define:
  s: x + y - 2*pi/n   # zero at the first cell centre, which is the paper's first node
equations:
  u: lap(u) - div([u^2/2, u^2/2]) + 2*u + cos(s + t)*(1 + 2*sin(s + t))
initial:
  u: sin(s)
exact:
  u: sin(s + t)
space: {weno_epsilon: 1e-2}   # the value that gives the table; the paper's text says 1e-3
time: {end: 1, scheme: iif2, dt: h/2}
