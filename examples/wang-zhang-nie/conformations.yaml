# Wang, Zhang and Nie (2014), equation 73 and Table 5: 30 molecules that switch between three conformations.
# The total is conserved, so X3 needs no axis. The two reversible pairs of reactions are Strang-split.
network:
  species:
    X1: {max: 30, initial: 30}
    X2: {max: 30, initial: 0}
    X3: {max: 30, initial: 0}
  reactions:
    - {change: X1 -> X2, propensity: X1}
    - {change: X2 -> X1, propensity: 2*X2}
    - {change: X2 -> X3, propensity: 3*X2}
    - {change: X3 -> X2, propensity: X3}
define:                     # the chance that one molecule is in each conformation
  p1: 1/3 + 3/5*exp(-t) + exp(-6*t)/15
  p2: (1 - exp(-6*t))/6
  p3: 1 - p1 - p2
exact:                      # the molecules are independent, so the counts are multinomial
  p: if(X3 < 0, 0, tgamma(31)/(tgamma(X1 + 1)*tgamma(X2 + 1)*tgamma(X3 + 1))*p1^X1*p2^X2*p3^X3)
time: {end: 3, scheme: aciif2, dt: 1/16}
