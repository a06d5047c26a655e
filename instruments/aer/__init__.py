"""The link to a uC-chip-interface board, and the address events that cross it."""
