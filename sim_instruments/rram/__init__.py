"""The emulated RRAM array: device files, cell physics and the array's state."""
