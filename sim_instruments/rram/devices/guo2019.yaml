# The soft-bound synapse of Guo et al. 2019 (Frontiers in Neuroscience 13:812), with the variation
# of its table 3: 30% cycle to cycle and device to device in the update sizes, 10% in the bounds.
# A step is A (max - G) for SET and A (G - min) for RESET. The 1:5 bounds, the largest A of 0.8 and
# the random start follow the author's saved settings (github.com/Nuullll/SNet-apps). There A falls
# with the spike time difference. Here it falls with the amplitude, which the loop derives from that.
version: 1
name: guo2019
source: The model of Guo et al. 2019, Frontiers in Neuroscience 13:812. Not a measurement.

conductance: {min: 10 uS, max: 50 uS, initial: 30 uS, initial_spread: 38%}
variation: {step: 30%, bounds: 10%, read: 0}

set:
  threshold: 0.8 V
  voltages: [2.0]
  states:
    - {conductance: 10 uS, change: [3.2], spread: [0.96]}
reset:
  threshold: 0.8 V
  voltages: [2.0]
  states:
    - {conductance: 50 uS, change: [-0.64], spread: [0.192]}
relaxation: {drift: 0, spread: 0}
