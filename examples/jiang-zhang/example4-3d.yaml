# Jiang and Zhang (2013), Example 4 and Tables 10 and 11: a linear system with a stiff reaction. The tables
# give the error of v. For the IIF3 rows: --set time.scheme=iif3 --set space.diffusion_order=4
# Below n = 53 that is outside the stable range of IIF3, and halex warns of it.
parameters: {n: 40, b: 100, c: 1}
grid:
  x: {range: [0, 2*pi], cells: n, periodic: true}
  y: {range: [0, 2*pi], cells: n, periodic: true}
  z: {range: [0, 2*pi], cells: n, periodic: true}
define:
  s: x + y + z - 3*pi/n   # zero at the first cell centre, which is the paper's first node
equations:
  u: lap(u)/3 - div([u/3, u/3, u/3]) - b*u + v
  v: lap(v)/3 - div([v/3, v/3, v/3]) - c*v
initial:
  u: 2*cos(s)
  v: (b - c)*cos(s)
exact:
  u: (exp(-(b + 1)*t) + exp(-(c + 1)*t))*cos(s - t)
  v: (b - c)*exp(-(c + 1)*t)*cos(s - t)
space: {weno_epsilon: 1e-2}
time: {end: 1, scheme: iif2, dt: h/2}
