# An emulated RRAM device, made by `spikebench fit`. Values are in SI units.
# Fitted:
#   SET response: 60 pulses of 1.2 to 2 V, from 20 to 20 uS
#   RESET response: 60 pulses of 1.2 to 2 V, from 20 to 20 uS
# Assumed:
#   spread of the bounds between cells: run array stdp on 8 or more cells
#   bounds: no cell was driven to its ends; run array stdp, or give --range
#   conductance of new cells: run array read
#   read noise: no cell was read twice in a row; run array stdp
#   spread of step size between cells: it takes the same pulses, repeated on 8 or more cells
#   relaxation: run array retention
#   forming voltage: run array form
#   DC SET voltage: run array iv
#   response outside the measured voltages and states: it is extrapolated
#   gate limit, DC RESET and wear: these are not fitted; edit them in the file
#   pulse width: the model has no effect of width
version: 1
name: fitted
source: Fitted to made-up-tester-log.csv.
conductance: {min: 4.0e-06, max: 3.36e-05, initial: 1.74e-05, initial_spread: 0.15, pristine: 5.0e-08}
variation: {step: 0.25, bounds: 0.1, read: 0.01}
set:
  threshold: 0.8
  voltages: [1.2, 1.6, 2.0]
  states:
  - conductance: 2.0e-05
    change: [0.0307, 0.1546, 0.5383]
    spread: [0.0273, 0.0594, 0.1113]
reset:
  threshold: 0.8
  voltages: [1.2, 1.6, 2.0]
  states:
  - conductance: 2.0e-05
    change: [-0.0479, -0.1973, -0.432]
    spread: [0.0353, 0.0751, 0.1255]
gate: {threshold: 0.5, limit_per_volt: 3.5e-05, spread: 0.08}
dc: {set_voltage: 1.0, reset_start: 0.9, reset_span: 0.7, form_voltage: 3.2, spread: 0.075}
relaxation: {onset: 1.0, drift: -1.95e-07, spread: 2.15e-07}
endurance: 6000000.0
