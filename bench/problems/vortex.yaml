# A blob wound up by a vortex: advection dominates, and WENO makes it nonlinear.
grid:
  x: {range: [0, 1], cells: 160}
  y: {range: [0, 1], cells: 160}
equations:
  c: 1e-4*lap(c) - div([sin(pi*x)*cos(pi*y), -cos(pi*x)*sin(pi*y)]*c)
initial:
  c: exp(-100*((x - 0.5)^2 + (y - 0.25)^2))
time: {end: 2}
