# Which tank matters most and to whom, and how low each may fall while the reliability stays at 0.9985.
name: Wagner network, tank study
network: ../networks/wagner1988.inp
failures:
  pipes: {availability_per_km: 0.99492, repair: 72 h}
  pumps: {availability: 0.9543, repair: 52 h}
service:
  min_pressure: 27.5 m
conditions:
  demand_model: demand_driven
  tanks: {all: full}
options: {method: sampling, tolerance: 1e-4}
tank_study: {target_reliability: 0.9985}
