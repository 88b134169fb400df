# Wang, Zhang and Nie (2014), equation 63 and Table 2: cross derivatives with coefficients that vary.
# The three pairs of axes do not commute. They are Strang-split in the order written, the first outermost.
parameters:
  N: 16
  shift: pi/N               # puts the cell centres on the paper's nodes
grid:
  x: {range: [-shift, 2*pi - shift], cells: N, periodic: true}
  y: {range: [-shift, 2*pi - shift], cells: N, periodic: true}
  z: {range: [-shift, 2*pi - shift], cells: N, periodic: true}
equations:
  u: >
    dxx(u)/2 - sin(x + y)/2*dxy(u) + dyy(u)/2
    + (1 + cos(x))*(dyy(u)/2 - dyz(u)/2 + dzz(u)/3)
    + dxx(u)/2 - cos(y)/3*dxz(u) + dzz(u)/3
    + (59/30 - sin(x + y)/2 + cos(x)/3 - cos(y)/3)*u
initial:
  u: sin(x + y + z)
exact:
  u: exp(-0.2*t)*sin(x + y + z)
time: {end: 1, scheme: aciif2, dt: 1/N}
