"""Links to instruments: locking, timeouts, recovery and the wire log."""
