# A pulse carried across a fracture of high diffusivity (Stone 2015, section 3.1.2).
# To compare with an exponential scheme:  --set time.scheme=auto --set time.mass_unit=null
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
  c: div(D*grad(c)) - dx(c)
initial:
  c: abs(x - 4.95) < 0.05 and y > 9.9
space: {advection: upwind}
boundary:
  c: {all: no-flux}
time: {end: 2.4, scheme: bast, mass_unit: 1e-7}
output: {every: 0.8}
