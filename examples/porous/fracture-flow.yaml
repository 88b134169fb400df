# A pulse released beside a fracture that carries a fast Darcy flow (Stone 2015, section 3.1.1). The Peclet
# number spans several orders of magnitude, and /events shows the work gathering along the fracture.
# Stone's fracture is a random walk, and his layer is 10 thick, so his mass units are 10 times ours.
grid:
  x: {range: [0, 10], cells: 100}
  y: {range: [0, 10], cells: 100}
define:
  # A jagged line one cell wide. In each row it covers the columns between those where it enters and leaves.
  enters: floor(10*(5.7 + 0.6*sin(1.1*(y - 0.05)) + 0.25*sin(3.7*(y - 0.05))))
  leaves: floor(10*(5.7 + 0.6*sin(1.1*(y + 0.05)) + 0.25*sin(3.7*(y + 0.05))))
  fracture: min(enters, leaves) <= floor(10*x) <= max(enters, leaves)
darcy:
  permeability: [1, "if(fracture, 2000, 1)"]
  boundary: {y_min: {value: 1}, y_max: {value: 0}}
equations:
  c: 0.01*lap(c) - div(darcy*c)
initial:
  c: abs(x - 5.95) < 0.05 and y < 0.1
boundary:
  c: {all: no-flux}     # the water leaves and the solute stays
space: {advection: upwind}
time: {end: 17, scheme: bast, mass_unit: 1e-7}
