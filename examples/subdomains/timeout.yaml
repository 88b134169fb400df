# A reaction front in a rough medium, with one worker per rank. A worker waits at most 0.2 ms for its
# neighbours, and then goes on with its own values in the overlap. Run it under mpirun; /subdomains in the
# result says who missed how many exchanges.
grid:
  x: {range: [0, 16], cells: 256}
  y: {range: [0, 4], cells: 64}
define:
  D: 0.1*10^(-2*random(3))
equations:
  c: div(D*grad(c)) - 0.5*dx(c) + 2*c*(1 - c)
initial:
  c: exp(-x^2)
boundary:
  c: {x_min: {value: 1}, x_max: outflow}
space: {advection: upwind}
time: {end: 8, dt: 0.05, scheme: etdrk2}
exponential: {engine: subdomain, tol: 1e-6}
subdomains:
  local: chebyshev
  exchange: timeout
  wait: 0.0002
  max_missed: 3
output: {every: 2}
