# Which links, alone or in twos and threes, take some consumer of the Wagner network below 27.5 m.
name: Wagner network, cut sets of service
evaluator: cut_sets
network: ../networks/wagner1988.inp
failures:
  pipes: {availability_per_km: 0.99492, repair: 72 h}
  pumps: {availability: 0.9543, repair: 52 h}
service:
  min_pressure: 27.5 m
conditions:
  demand_model: demand_driven
  tanks: {all: full}
options:
  criterion: service   # or connectivity
  max_order: 3
