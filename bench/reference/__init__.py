"""The shared reference simulator: pure models with no I/O."""
