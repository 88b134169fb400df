# A contaminant leaks into an aquifer through part of its upstream side. The groundwater carries it along,
# a rough medium spreads it unevenly, and bacteria degrade it at a rate that saturates.
parameters:
  velocity: 1
  decay: 0.05
grid:
  x: {range: [0, 20], cells: 160}
  y: {range: [0, 10], cells: 80}
data:
  G: {random: gaussian, correlation_length: [2, 0.7], variance: 1, seed: 3}
define:
  D: 0.05*exp(G)
equations:
  c: div(D*grad(c)) - velocity*dx(c) - decay*c/(0.2 + c)
initial:
  c: 0
boundary:
  c:
    x_min: {value: exp(-(y - 5)^4)}
    x_max: outflow
space: {advection: upwind}
time: {end: 16, rtol: 1e-4}
exponential: {engine: subdomain}
output: {every: 2}
