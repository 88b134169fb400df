# A problem for scaling studies: a reacting solute in a rough medium. For weak scaling jobs/scaling.sh sets
# `copies` to the number of ranks, and the square then grows at the same cell width.
#   jobs/scaling.sh weak examples/subdomains/scaling.yaml 1 4 16
parameters:
  copies: 1
  side: 256                       # cells along one side of one copy
  n: round(side*sqrt(copies))
grid:
  x: {range: [0, n], cells: n, periodic: true}
  y: {range: [0, n], cells: n, periodic: true}
define:
  D: 10^(-random(1))
equations:
  c: div(D*grad(c)) + 0.05*c*(1 - c)
initial:
  c: random(2)
time: {end: 100, dt: 2, scheme: etdrk2}
exponential: {engine: subdomain, tol: 1e-8}
