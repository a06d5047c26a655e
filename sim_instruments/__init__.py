"""Stand-ins for instruments, arrays and chips, which sit below the drivers."""
