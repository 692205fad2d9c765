"""A case file with random faults is read, or refused with a message."""

import tomllib

from mpi4py import MPI

import pytest
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from mutations import EDITS, is_read_or_refused, mutated

from hdg_burgers.case.case import Case
from hdg_burgers.case.reading import as_toml, read_tables


@settings(max_examples=300)
@given(edits=EDITS, name=st.sampled_from(["hdg_burgers/case/template.toml", "demos/pdebench.toml"]))
def test_mutated_cases(tmp_path_factory, edits, name):
    path = tmp_path_factory.getbasetemp() / "mutated.toml"
    lines = (line.partition(b"#")[0].rstrip() for line in (ROOT / name).read_bytes().splitlines())
    path.write_bytes(mutated(b"\n".join(lines), edits))
    assert is_read_or_refused(lambda: Case(path, [], MPI.COMM_SELF))


@pytest.mark.parametrize(
    ("overrides", "keys"),
    [
        (["tolerance=1e-5"], {"tolerance", "max_dt"}),
        (["tolerance=1e-5", "courant=0.5"], {"tolerance", "courant", "max_dt"}),
        (["steps=4"], {"steps"}),
    ],
)
def test_an_override_chooses_how_to_step(tmp_path, overrides, keys):
    (tmp_path / "case.toml").write_text("[time]\ncourant = 0.8\nmax_dt = 0.1")
    tables = read_tables(tmp_path / "case.toml", [f"time.{each}" for each in overrides])
    assert tables["time"].keys() == keys


def test_any_characters_survive_being_written_as_toml():
    text = "".join(map(chr, [*range(256), 0x2028, 0x1F30A]))
    tables = {"problem": {"initial": text, text: [True, 1.5, {text: text}]}}
    assert tomllib.loads(as_toml(tables)) == tables
