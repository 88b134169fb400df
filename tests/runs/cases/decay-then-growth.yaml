# The solution passes through 1e-13 and comes back.
# expect: near(u, 1, 1e-3)
grid:
  x: {range: [0, 1], cells: 32}
equations: {u: 0.01*lap(u) + sign(t - 30)*u}
initial: {u: 1}
time: {end: 60}
