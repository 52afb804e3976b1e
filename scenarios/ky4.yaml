# A town of 1,158 links from the Kentucky data set, in WNTR's library. Too large to enumerate, so it is sampled.
name: ky4
network: ky4
failures:
  pipes: {rate: 0.62 /km/year, repair: 72 h}
  pumps: {rate: 8 /year, repair: 52 h}
service:
  min_pressure: 20 m
options: {tolerance: 1e-3}
