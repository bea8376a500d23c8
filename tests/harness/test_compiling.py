"""`mccbench compile` leaves nothing for a first solve to wait for."""

import gc

from mccbench.compiling import every_program
from mccbench.solvers.lanes import diagnostics
from mccbench.solvers.lanes.program import Program


def test_it_finds_every_program_of_ours_and_none_has_a_kernel_error():
    offered = {program.entry for program, _ in every_program()}
    defined = {each.entry for each in gc.get_objects() if type(each) is Program}
    assert offered == {entry for entry in defined if str(entry.__module__).startswith("mccbench.")}
    for entry in offered:
        diagnostics.check_source(entry)
