# Spinodal decomposition: a nearly even mixture separates into two phases, u = -1 and u = 1, which then coarsen.
# The equation is of fourth order. It conserves the total of u, and its free energy only falls.
parameters:
  width: 1                  # of the interface between the phases
grid:
  x: {range: [0, 64], cells: 96, periodic: true}
  y: {range: [0, 64], cells: 96, periodic: true}
equations:
  u: lap(u^3 - u - width^2*lap(u))
initial:
  u: 0.1*(random(1) - 0.5)
time: {end: 200, rtol: 1e-4}
output: {every: 20}
