# The default device. docs/device-model.md says what is measured and what is assumed.
version: 1
name: mercury
source: >-
  Pulse tables: Yilong Guo's measurements of three cells of a 1K 1T1R array on a Mercury tester
  (github.com/Nuullll/SpikeRRAM). Everything else is assumed.

conductance: {min: 4 uS, max: 48 uS, initial: 24 uS, initial_spread: 15%}
variation: {step: 25%, bounds: 10%, read: 1%}

# Relative change in conductance from one pulse: mean and standard deviation at each voltage.
set:
  threshold: 0.8 V
  voltages: [1.2, 1.4, 1.6, 1.8, 2.0]
  states:
    - conductance: 19 uS
      change: [0.03, 0.06, 0.12, 0.16, 0.70]
      spread: [0.04, 0.09, 0.09, 0.12, 0.20]
    - conductance: 33 uS
      change: [0.02, 0.04, 0.03, 0.05, 0.08]
      spread: [0.02, 0.03, 0.03, 0.04, 0.04]
reset:
  threshold: 0.8 V
  voltages: [1.2, 1.4, 1.6, 1.8, 2.0]
  states:
    - conductance: 21 uS
      change: [-0.07, -0.13, -0.39, -0.39, -0.48]
      spread: [0.08, 0.16, 0.22, 0.25, 0.20]
    - conductance: 33 uS
      change: [-0.02, -0.02, -0.06, -0.13, -0.30]
      spread: [0.02, 0.02, 0.03, 0.06, 0.12]
