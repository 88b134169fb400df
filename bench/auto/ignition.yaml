# Stiffness comes: a flame ignites at t = 100 and then stands still.
grid:
  x: {range: [0, 1], cells: 200}
equations: {u: 0.1*lap(u) + u^2 - u^3}
initial: {u: 0.01 + 0.002*cos(pi*x)}
time: {end: 1e7}
