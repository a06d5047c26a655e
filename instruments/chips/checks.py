"""Checks on files about chips: their version, and that words are complete and unambiguous."""

import re
from itertools import combinations

from instruments.aer.words import Layout
from instruments.errors import excerpt, suggest
from instruments.userfiles.yaml_tree import YamlTree

# The fields that each word or memory must have, and how many values each must hold.
Needs = dict[str, dict[str, int]]


def check_version(tree: YamlTree, known: int) -> None:
    """Before anything else, since a newer format's other keys may mean something else."""
    data = tree.data if isinstance(tree.data, dict) else {}
    for key, version in data.items():
        if key.lower() == "version" and not re.fullmatch(rf"{known}(\.0*)?", str(version or known)):
            raise tree.error(
                (key,),
                f"has format version {excerpt(version)}, and this release reads {known}. "
                "Upgrade spikebench.",
            )


def check_names(
    tree: YamlTree, place: tuple[str, ...], given: list[str], wanted: tuple[str, ...]
) -> None:
    for name in given:
        if name not in wanted:
            remedy = suggest(name, wanted) if wanted else "Remove it."
            raise tree.error((*place, name), f"unknown name {excerpt(name)}. {remedy}")
    for name in wanted:
        if given.count(name) != 1:
            raise tree.error(place, f"{'.'.join(place)} must name {name} once.")


def check_section(tree: YamlTree, section: str, given: dict[str, Layout], needs: Needs) -> None:
    check_names(tree, (section,), list(given), tuple(needs))
    for name, fields in needs.items():
        check_names(tree, (section, name, "bits"), list(given[name].bits), tuple(fields))
        for field, values in fields.items():
            if given[name].size(field) < values:
                raise tree.error(
                    (section, name),
                    f"{section}.{name}: {field} is too narrow for this chip. Give it at least "
                    f"{(values - 1).bit_length()} bits.",
                )


def check_distinct(tree: YamlTree, section: str, layouts: dict[str, Layout], width: int) -> None:
    for name, layout in layouts.items():
        if (layout.code | layout.field_mask) >> width:
            raise tree.error(
                (section, name), f"{name} is wider than the port's {width} data pins. Add pins."
            )
    for (name, one), (other_name, other) in combinations(layouts.items(), 2):
        if not (one.code ^ other.code) & ~(one.field_mask | other.field_mask):
            raise tree.error(
                (section, other_name),
                f"a word could be both {name} and {other_name}. Give them different codes.",
            )
