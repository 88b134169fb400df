# The Allen-Cahn problem of Stone (2015), sections 5.6.1 and 6.5.1: two phases, u = 1 and u = -1, sharpen
# the fronts between them.
#
# One Krylov basis serves all the substeps of a step. To compare the schemes of chapters 5 and 6:
#   halex run allen-cahn.yaml --set time.substeps=100
#   halex run allen-cahn.yaml --set time.scheme=recycle-ros2
#   halex run allen-cahn.yaml --set time.scheme=recycle-corrector
#   halex run allen-cahn.yaml --set time.scheme=semirk4
parameters:
  D: 1
grid:
  x: {range: [0, 100], cells: 100}
equations:
  u: D*lap(u) + u - u^3
initial:
  u: cos(2*pi*x/100)
time:
  end: 1
  dt: 0.025
  scheme: recycle-etd1
