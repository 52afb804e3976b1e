# EPANET's third example, from WNTR's library, at its peak demand.
name: Net3 at peak demand
network: Net3
failures:
  pipes: {rate: 0.62 /km/year, repair: 72 h}
  pumps: {rate: 8 /year, repair: 52 h}
service:
  min_pressure: 20 m
conditions:
  time: peak
options: {tolerance: 1e-4}
