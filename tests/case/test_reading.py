"""A case file with random faults is read, or refused with a message."""

from mpi4py import MPI

from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from mutations import EDITS, is_read_or_refused, mutated

from hdg_burgers.case.case import Case


@settings(max_examples=300)
@given(edits=EDITS, name=st.sampled_from(["hdg_burgers/case/template.toml", "demos/pdebench.toml"]))
def test_mutated_cases(tmp_path_factory, edits, name):
    path = tmp_path_factory.getbasetemp() / "mutated.toml"
    lines = (line.partition(b"#")[0].rstrip() for line in (ROOT / name).read_bytes().splitlines())
    path.write_bytes(mutated(b"\n".join(lines), edits))
    assert is_read_or_refused(lambda: Case(path, [], MPI.COMM_SELF))
