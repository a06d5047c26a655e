# The 784 x 50 array of Guo et al. 2019, for `spikebench train --direct`. See docs/figures.md.
version: 1
instruments: {}
array: {rows: 784, columns: 50}
emulator: {device: guo2019, stuck_cells: 0, pristine_cells: 0}
