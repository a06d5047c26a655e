"""From two files to a chip that runs."""

import warnings
from typing import TYPE_CHECKING

from bench.reference.energy.network import MappedNetwork
from bench.simulate.architecture import read_architecture
from bench.simulate.netlist import read_netlist
from bench.simulate.notes import Notes, NotModelledWarning
from bench.simulate.placement import place
from instruments.userfiles.text import StrPath

if TYPE_CHECKING:
    from bench.reference.energy.model import ManyCoreChip


def read_network(architecture: StrPath, network: StrPath, notes: Notes) -> MappedNetwork:
    chip = read_architecture(architecture, notes)
    return place(read_netlist(network, notes), chip, notes)


def load_chip(
    architecture: StrPath, network: StrPath, *, seed: int = 0, allow_unknown: bool = False
) -> "ManyCoreChip":
    """The network on the architecture, to be run as `out, state, rec = chip(raster)`.

    Each attribute that has no effect gives a NotModelledWarning.
    """
    notes = Notes(allow_unknown)
    mapped = read_network(architecture, network, notes)
    for message in notes.messages:
        warnings.warn(message, NotModelledWarning, stacklevel=2)
    # Imported last, so that a bad file is refused without waiting for the compiler.
    from bench.reference.energy.model import ManyCoreChip

    return ManyCoreChip(mapped, seed)
