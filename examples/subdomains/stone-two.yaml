# System Two of Stone (2015, chapter 7): a random diffusivity, and a delay that puts the neighbour's values
# of an earlier step into the overlap. That makes the method first order whatever the overlap; compare
#   halex run stone-two.yaml --set subdomains.stale=own
grid:
  x: {range: [0, 100], cells: 100}
define:
  D: random(1)
equations:
  u: div(D*grad(u))
initial:
  u: 0.5 + 0.5*cos(3*pi*x/100)
time: {end: 100, dt: 1, scheme: etd1}
exponential: {engine: subdomain}
subdomains:
  count: [5]
  overlap: 3
  edge: no-flux
  exchange: random
  stale: age          # the age is drawn from an exponential distribution with mean psteps * normfac
  psteps: 5           # and values older than this are not used
  normfac: 0.25
  max_missed: unlimited
