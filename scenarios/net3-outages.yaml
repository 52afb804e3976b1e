# Each link of Net3 out for its repair time, from four times of day, with tanks and controls at work.
name: Net3, outages that last
evaluator: outage
network: Net3
failures:
  pipes: {rate: 0.62 /km/year, repair: 72 h}
  pumps: {rate: 8 /year, repair: 52 h}
service:
  min_pressure: 20 m
options:
  start_times: [0 h, 6 h, 12 h, 18 h]
  demand_per_customer: 500 L/day
