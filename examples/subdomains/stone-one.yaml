# System One of Stone (2015, chapter 7): diffusion with a constant coefficient, on five subdomains whose
# overlaps are sealed off and far too thin, as in the thesis. halex warns about that, and runs.
# The order in time equals the overlap, with or without missed exchanges:
#   halex run stone-one.yaml --set subdomains.overlap=3 --set subdomains.exchange=random
grid:
  x: {range: [0, 100], cells: 100}
equations:
  u: lap(u)
initial:
  u: exp(-((x - 40)/10)^2)
time: {end: 100, dt: 1, scheme: etd1}
exponential: {engine: subdomain}
subdomains:
  count: [5]
  overlap: 2
  edge: no-flux
  max_missed: unlimited
