# The Wagner network now and in the decades ahead, with nothing renewed. The ages and break counts are made up.
name: Wagner network as it ages
network: ../networks/wagner1988.inp
failures:
  # A pipe with no record breaks at this rate when it is 40 years old.
  pipes: {rate: 0.25 /km/year, reference_age: 40, age: 30, hazard: rayleigh, repair: 72 h}
  pumps: {rate: 8 /year, repair: 52 h}
  table: ../networks/wagner-breaks.csv
  pooling: 1   # twelve years without a break do not make a pipe perfect
service:
  min_pressure: 27.5 m
conditions:
  demand_model: demand_driven
  tanks: {all: full}
options: {tolerance: 1e-5}
sweep: {failures.years_ahead: [0, 10, 20, 30]}
