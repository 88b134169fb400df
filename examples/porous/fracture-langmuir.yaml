# The system of fracture-diffusion.yaml with Langmuir adsorption, which is strong in the rock and weak in
# the fracture (Stone 2015, section 3.2.2). Little solute is left at the end, so the mass unit is smaller.
grid:
  x: {range: [0, 10], cells: 100}
  y: {range: [0, 10], cells: 100}
define:
  # A jagged line one cell wide. In each row it covers the columns between those where it enters and leaves.
  enters: floor(10*(5.9 + 0.6*sin(1.1*(y - 0.05)) + 0.25*sin(3.7*(y - 0.05))))
  leaves: floor(10*(5.9 + 0.6*sin(1.1*(y + 0.05)) + 0.25*sin(3.7*(y + 0.05))))
  fracture: min(enters, leaves) <= floor(10*x) <= max(enters, leaves)
  D: if(fracture, 100, 0.1)
equations:
  c: div(D*grad(c)) - dx(c) - 0.02/D^2*c/(1 + c)
initial:
  c: abs(x - 4.95) < 0.05 and y > 9.9
space: {advection: upwind}
boundary:
  c: {all: no-flux}
time: {end: 2.4, scheme: bast, mass_unit: 1e-8}
