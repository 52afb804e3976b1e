# The NetRel case study: the network of Wagner et al. (1988), with the paper's availabilities.
name: Wagner network, full tanks
network: ../networks/wagner1988.inp
failures:
  pipes: {availability_per_km: 0.99492, repair: 72 h}
  pumps: {availability: 0.9543, repair: 52 h}
service:
  min_pressure: 27.5 m
conditions:
  demand_model: demand_driven
  tanks: {all: full}
options: {method: decomposition, tolerance: 1e-4}
