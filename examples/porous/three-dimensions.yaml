# A sinusoidal line of solute along one edge of a box, carried into it (Stone 2015, section 3.1.3).
grid:
  x: {range: [0, 10], cells: 40}
  y: {range: [0, 10], cells: 40}
  z: {range: [0, 10], cells: 32}
equations:
  c: 2*lap(c) - div([0.1, 1.1, 0]*c)
initial:
  c: (y < 10/40 and z < 10/32)*(1 + sin(2*pi*x/10))/2
space: {advection: upwind}
boundary:
  c: {all: no-flux}
time: {end: 2.4, scheme: bast, mass_unit: 1e-6}
