version: 1
neurons: 0-2
parameters:
  rate: {target: 30 Hz, tolerance: 5%}
  injection: {min: 100 pA, max: 2 nA}
