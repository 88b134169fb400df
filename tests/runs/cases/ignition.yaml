# Not stiff until t = 100, and stiff ever after.
# expect: near(u, 1, 1e-5)
grid:
  x: {range: [0, 1], cells: 32}
equations: {u: 0.1*lap(u) + u^2 - u^3}
initial: {u: 0.01}
time: {end: 1e7}
