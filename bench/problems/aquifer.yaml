# A plume that reacts with the oxygen around it, in winding channels whose diffusivity spans three decades.
grid:
  x: {range: [0, 12], cells: 301}
  y: {range: [0, 7], cells: 173}
define:
  D: exp(2.5*(sin(2.3*y + 1.4*sin(0.8*x)) + 0.5*sin(5.1*x + 1)*sin(7.3*y)) - 1.5)
  plume: exp(-2*((x - 3)^2 + (y - 3.5)^2))
equations:
  a: div(D*grad(a)) - 2*dx(a) - 200*a*b
  b: div(0.4*D*grad(b)) - 2*dx(b) - 200*a*b
initial:
  a: 2*plume
  b: 1 - plume
boundary:
  a: {all: no-flux}
  b: {all: no-flux}
space: {advection: upwind}
time: {end: 0.5}
