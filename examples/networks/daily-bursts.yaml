# A gene that switches on and off, and makes its protein five at a time at a rate that follows the day.
# The gene is either on or off, so those two species share one axis of two cells.
network:
  species:
    Off: {max: 1, initial: 1}
    On: {max: 1, initial: 0}
    Protein: {max: 250, initial: 0}
  reactions:
    - {change: Off -> On, propensity: 0.5*Off}
    - {change: On -> Off, propensity: 0.5*On}
    - {change: On -> On + 5 Protein, propensity: 3*(1 + sin(2*pi*t/24))*On}
    - {change: Protein -> 0, propensity: 0.4*Protein}
time: {end: 48}             # hours
output: {every: 2}
