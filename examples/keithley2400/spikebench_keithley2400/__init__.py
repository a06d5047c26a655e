"""A spikebench driver and emulator for the Keithley 2400."""
