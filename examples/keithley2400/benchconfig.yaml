version: 1
backend: emulator
instruments:
  pulse: {model: keysight-33522b}
  smu: {model: keithley-2400, resource: "GPIB0::24::INSTR"}
  matrix: {model: keysight-34980a}
