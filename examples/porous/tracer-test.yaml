# A tracer test in a heterogeneous aquifer, in metres and days. Water enters on the left, passes a clay
# lens, and is partly caught by a pumping well. The result holds a breakthrough curve for each probe, such as
# /steps/c_at_well, and the mass balance, such as /diagnostics/inflow_c_x_max.
grid:
  x: {range: [0, 200], cells: 100}
  y: {range: [0, 100], cells: 50}
data:
  logK: {random: gaussian, correlation_length: [30, 10], variance: 1, seed: 3}
define:
  clay: abs(x - 70) < 4 and abs(y - 50) < 16
  porosity: 0.25 + 0.03*tanh(logK)
  well: -0.5*(abs(x - 150) < 2 and abs(y - 50) < 2)/16    # 0.5 m^2 a day from 16 m^2
darcy:
  permeability: if(clay, 0, 5*exp(logK))                  # a hydraulic conductivity, so /pressure is the head
  source: well
  boundary: {x_min: {value: 1}, x_max: {value: 0}}
equations:
  c: (div(0.02*grad(c)) - div(darcy*c) + well*c)/porosity # the well takes the tracer with the water
initial:
  c: 0
boundary:
  c: {x_min: {value: 1}, x_max: outflow}
space: {advection: upwind}
time: {end: 3000}
output:
  every: 500
  probes: {well: [150, 50], fence: [199, 20]}
