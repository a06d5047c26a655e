"""Opening a NIR file, and flattening its nested graphs into named nodes and edges."""

import io
import math
from typing import Any

import h5py
import nir

from instruments.errors import InputError, excerpt, suggest
from instruments.userfiles.text import StrPath, read_bytes

MAX_FILE_BYTES = 500_000_000
MAX_OBJECTS = 5000
_SAVE_AGAIN = "Write it again with nir.write(path, graph)."

Edge = tuple[str, str]


def open_nir(path: StrPath) -> Any:
    stream = io.BytesIO(read_bytes(path, MAX_FILE_BYTES))
    try:
        with h5py.File(stream, "r") as file:
            if "node" not in file:
                raise InputError(f"is an HDF5 file that holds no NIR graph. {_SAVE_AGAIN}", path)
            _check_contents(file, path)
        # Other tools often give inputs and outputs extra axes, so the sizes are checked later.
        return nir.read(stream, type_check=False)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"is not a NIR file, or is cut short. {_SAVE_AGAIN}", path) from error
    except Exception as error:  # nir reports a malformed graph with assertions and anything else.
        cause = f"{type(error).__name__}: {excerpt(error, 200)}"
        raise InputError(
            f"is not a graph that nir {nir.version} can read ({cause}). Upgrade nir, or export "
            "the graph again.",
            path,
        ) from error


def _check_contents(file: Any, path: StrPath) -> None:
    """HDF5 can point at other files, loop, or unpack to far more than its own size."""
    pending, groups, objects, size = [file], {file.id}, 0, 0
    while pending:
        group = pending.pop()
        for name in group:
            item = group[name] if type(group.get(name, getlink=True)) is h5py.HardLink else None
            if isinstance(item, h5py.Group) and item.id not in groups:
                pending.append(item)
                groups.add(item.id)
            elif isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual):
                size += math.prod(item.shape or ()) * item.dtype.itemsize
            else:
                raise InputError(f"{excerpt(name)} is a link to other data. {_SAVE_AGAIN}", path)
            objects += 1
            if objects > MAX_OBJECTS or size > MAX_FILE_BYTES:
                raise InputError(
                    f"holds more than {MAX_OBJECTS:,} entries or {MAX_FILE_BYTES / 1e6:g} MB of "
                    "values. Use a smaller network.",
                    path,
                )


def flatten(graph: Any, prefix: str = "") -> tuple[dict[str, Any], list[Edge]]:
    """Nodes of a subgraph are named `subgraph.node`."""
    if not isinstance(graph, nir.NIRGraph):
        raise InputError(
            f"This is a {type(graph).__name__}, not a NIR graph. Use nir.NIRGraph.from_list(...)."
        )
    nodes: dict[str, Any] = {}
    edges: list[Edge] = []
    for name, node in graph.nodes.items():
        if isinstance(node, nir.NIRGraph):
            inner_nodes, inner_edges = flatten(node, f"{prefix}{name}.")
            nodes |= inner_nodes
            edges += inner_edges
        else:
            nodes[f"{prefix}{name}"] = node

    def end(name: str, ports: str) -> str:
        if isinstance(graph.nodes.get(name), nir.NIRGraph):
            choices = list(getattr(graph.nodes[name], ports))
            if len(choices) != 1:
                raise InputError(
                    f"An edge names the subgraph {excerpt(prefix + name)}, which has "
                    f"{len(choices)} {ports}. Name one of its nodes, as in 'subgraph.node'."
                )
            name = f"{name}.{choices[0]}"
        if prefix + name not in nodes:
            raise InputError(
                f"An edge names {excerpt(prefix + name)}, which is not a node. "
                f"{suggest(prefix + name, nodes)}"
            )
        return prefix + name

    edges += [(end(source, "outputs"), end(target, "inputs")) for source, target in graph.edges]
    return nodes, list(dict.fromkeys(edges))
