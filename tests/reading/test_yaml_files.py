import pytest

from autotransfer.errors import InputError
from autotransfer.reading.yaml_files import parse_yaml, read_yaml

LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}x]\n" for n in range(1, 12))
CHAIN = "a0: &a0 []\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 50))


def test_numbers_are_numbers_and_names_stay_as_typed():
    parsed = parse_yaml(
        "[1e-3, !!float 1E3, .5, -2, 0, True, null, 007, NA, no, 12:30, 2024-01-01, 1_0, '5', '6']", "x"
    )
    assert repr(parsed[:7]) == "[0.001, 1000.0, 0.5, -2, 0, True, None]"
    assert parsed[7:] == ["007", "NA", "no", "12:30", "2024-01-01", "1_0", "5", "6"]
    assert parse_yaml("{1: 1.10, true: true, c: }", "x", as_text=True) == {"1": "1.10", "true": "true", "c": None}


def test_aliases_and_merges_work():
    assert parse_yaml("a: &a {x: 1, y: 2}\nb: {y: 3, <<: *a}", "x")["b"] == {"x": 1, "y": 3}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_notepad(tmp_path, encoding):
    (tmp_path / "a.yaml").write_bytes("a:\r\n\tb:\tété\t# note\r\n\tc:\xa01\r\n".encode(encoding))
    assert read_yaml(tmp_path / "a.yaml") == {"a": {"b": "été", "c": 1}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: 'a' is given twice"),
        ("a: [1\nb: 2", "line 2 is not valid YAML"),
        ('a: "C:\\Users"', "single quotes"),
        ("a: {subject}: 1", "not valid YAML"),
        ("a: !!python/name:print", "tag .* is not allowed"),
        ("[" * 5000, "nested more than 32"),
        (CHAIN, "nested more than 32"),
        (LAUGHS, "more than 100,000 values"),
        ("&a [*a]", "more than 100,000 values"),
        ("#" * 2**21, "larger than 1 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_errors_and_limits(text, message):
    with pytest.raises(InputError, match=rf"space\.yaml.*{message}"):
        parse_yaml(text, "space.yaml")


def test_tabs_beside_spaces_are_read_only_where_their_width_changes_nothing():
    assert parse_yaml("a:\n  b: 1\nc:\n\td: 2", "space.yaml") == {"a": {"b": 1}, "c": {"d": 2}}
    with pytest.raises(InputError, match="line 4 is indented with a tab"):
        parse_yaml("a:\n  b: 1\n  c:\n\td: 2", "space.yaml")
