# Wang, Zhang and Nie (2014), equation 72: two metabolites, each made by its own enzyme.
# The box is the paper's. It loses about a seventh of the probability, and halex warns of that.
# For the paper's method add --set time.scheme=aciif2 --set time.dt=1.
parameters:
  mu: 0.002                 # the rate at which everything decays
network:
  equation: fokker-planck
  species:
    A: {max: 80, cells: 40}
    B: {max: 80, cells: 40}
    EA: {max: 30, cells: 20}
    EB: {max: 30, cells: 20}
  reactions:
    - {change: 0 -> EA, propensity: 0.02/(1 + A/30)}
    - {change: EA -> 0, propensity: mu*EA}
    - {change: 0 -> EB, propensity: 0.02/(1 + B/30)}
    - {change: EB -> 0, propensity: mu*EB}
    - {change: 0 -> A, propensity: 0.3*EA/(1 + A/60)}
    - {change: 0 -> B, propensity: 0.3*EB/(1 + B/60)}
    - {change: A + B -> 0, propensity: 0.001*A*B}
    - {change: A -> 0, propensity: mu*A}
    - {change: B -> 0, propensity: mu*B}
initial:                    # a Gaussian of variance 40; it is scaled to a total of 1
  p: exp(-((A - 30)^2 + (B - 40)^2 + (EA - 15)^2 + (EB - 12)^2)/80)
time: {end: 35}
