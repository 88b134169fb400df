# A Brusselator on eight subdomains that miss about half of their exchanges, and still stay within 1e-8 of
# the undivided run. The misses are drawn from the seed, so the result is the same on one to eight ranks.
grid:
  x: {range: [0, 4], cells: 192, periodic: true}
  y: {range: [0, 2], cells: 96, periodic: true}
equations:
  u: 0.01*lap(u) + 1 + u^2*v - 4.4*u
  v: 0.005*lap(v) + 3.4*u - u^2*v
initial:
  u: 1 + 0.5*sin(pi*x/2)*cos(pi*y) + 0.1*random(1)
  v: 3.4
time: {end: 1, dt: 0.02, scheme: etdrk2}    # missed exchanges need a fixed step
exponential: {engine: subdomain, tol: 1e-8}
subdomains:
  count: [4, 2]
  exchange: random
  probability: 0.5
  max_missed: 3       # the overlap allows for this many in a row
output: {every: 0.5}
