# Diffusion from a spot through a log-normal medium (Stone 2015, section 3.1.4). The end time is ours.
grid:
  x: {range: [0, 10], cells: 100}
  y: {range: [0, 10], cells: 100}
data:
  psi: {random: gaussian, covariance: exponential, correlation_length: 9, seed: 1}
equations:
  c: div(10^psi*grad(c))
initial:
  c: abs(x - 4.95) < 0.05 and abs(y - 5.05) < 0.05
time: {end: 1, scheme: bast, mass_unit: 1e-7}
