# A learning rule for examples/guo2019.yaml: many small steps, which shrink as training goes on.
# At 1 V a step covers 13% of the way to the bound. Chosen on the last of MNIST's training images.
threshold: 250
test_threshold: 900
adaptation: 0.03
adaptation_leak: 0.0007
set_window: 100
set_max: 1.0 V
set_min: 0.85 V
reset_window: 400
reset_max: 1.0 V
reset_min: 0.85 V
anneal: 0.6
voltage_step: 5 mV
max_age: 1000000
