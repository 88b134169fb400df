# Wang, Zhang and Nie (2014), equations 69 and 70: two metabolites, A and B, and an enzyme EA that makes A.
# At t = 30 the means are about 56.86, 38.73 and 29.08. The box loses about 0.4% of the probability.
# For the paper's method add --set time.scheme=aciif2 --set time.dt=1.
parameters:
  mu: 0.004                 # the rate at which everything decays
network:
  equation: fokker-planck
  species:
    A: {max: 100, cells: 60}
    B: {max: 100, cells: 60}
    EA: {max: 45, cells: 30}
  reactions:
    - {change: 0 -> EA, propensity: 1/(1 + A/30)}
    - {change: EA -> 0, propensity: mu*EA}
    - {change: 0 -> A, propensity: 0.3*EA/(1 + A/30)}
    - {change: 0 -> B, propensity: 2}
    - {change: A + B -> 0, propensity: 0.001*A*B}
    - {change: A -> 0, propensity: mu*A}
    - {change: B -> 0, propensity: mu*B}
initial:                    # a Gaussian of variance 30; it is scaled to a total of 1
  p: exp(-((A - 30)^2 + (B - 40)^2 + (EA - 20)^2)/60)
time: {end: 30}
output: {every: 10}
