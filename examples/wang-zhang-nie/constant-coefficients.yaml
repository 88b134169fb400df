# Wang, Zhang and Nie (2014), equation 62 and Table 1: cross derivatives with constant coefficients.
# The three pairs of axes commute, so nothing is split. The paper misprints 0.2 u_xz as 0.2 u_xx.
parameters:
  N: 16
  shift: pi/N               # puts the cell centres on the paper's nodes
grid:
  x: {range: [-shift, 2*pi - shift], cells: N, periodic: true}
  y: {range: [-shift, 2*pi - shift], cells: N, periodic: true}
  z: {range: [-shift, 2*pi - shift], cells: N, periodic: true}
equations:
  u: >
    0.1*dxx(u) - 0.15*dxy(u) + 0.1*dyy(u)
    + 0.1*dxx(u) + 0.2*dxz(u) + 0.2*dzz(u)
    + 0.2*dyy(u) + 0.15*dyz(u) + 0.1*dzz(u)
    + 0.8*u
initial:
  u: sin(x + y + z)
exact:
  u: exp(-0.2*t)*sin(x + y + z)
time: {end: 1, scheme: aciif2, dt: 1/N}
