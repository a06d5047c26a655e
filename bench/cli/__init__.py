"""The `spikebench` command, and the pieces that its sub-commands share."""
