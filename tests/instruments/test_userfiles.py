from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from instruments.errors import InputError
from instruments.userfiles.text import decode_text, read_text, replacing
from instruments.userfiles.yaml_tree import parse_yaml

TEXT = "# 20 \N{MICRO SIGN}S\nkey: 1\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_usual_encoding_reads_alike(encoding, newline):
    assert decode_text(TEXT.replace("\n", newline).encode(encoding), "file") == TEXT


def test_a_file_past_the_limit_or_binary_is_refused():
    Path("big").write_bytes(b"a\n\0\1\2" + b"x" * 100)
    with pytest.raises(InputError, match="larger than the limit"):
        read_text("big", 100)
    with pytest.raises(InputError, match="big, line 2: holds binary data"):
        read_text("big", 1000)


def test_a_failed_write_leaves_the_old_file():
    Path("kept").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing("kept") as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


words = st.text("abc 1.:-#", min_size=1, max_size=5)
trees = st.recursive(
    words, lambda inner: st.lists(inner) | st.dictionaries(words, inner), max_leaves=12
)


@given(trees, st.booleans())
def test_yaml_reads_back_what_pyyaml_wrote(tree, flow):
    assert parse_yaml(yaml.safe_dump(tree, default_flow_style=flow), "file").data == tree


def test_yaml_scalars_stay_text_and_keep_their_line():
    tree = parse_yaml("a: 1e-9\nb: &b {c: off}\nd:\n  <<: *b\n  e: 010\n", "file")
    assert tree.data == {"a": "1e-9", "b": {"c": "off"}, "d": {"c": "off", "e": "010"}}
    assert tree.line(("d", "e")) == 5


LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: duplicate key 'a' .first on line 1"),
        ("a: " + "[" * 40 + "]" * 40, "nested more than 32"),
        (LAUGHS, "aliases expanded"),
        ("a: &a [*a]", "has no anchor"),
        ("a: !!python/object/apply:os.getcwd []", "Python tags"),
        ("a:\n\tb: 1", "line 2.*not tabs"),
        ("a: 1\n---\nb: 2", "second YAML document"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_yaml_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(text, "file")
