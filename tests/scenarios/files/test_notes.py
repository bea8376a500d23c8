import json
import pickle

from mccbench.scenarios.files.notes import Note, as_note, is_unused, is_warning, warning


def test_a_note_is_text_that_keeps_its_kind_through_pickling():
    note = pickle.loads(pickle.dumps(Note("not used: Hpc", "unused", "h_pc")))
    assert note == "not used: Hpc"
    assert is_unused([note], "h_pc")
    assert not is_unused([note], "noise")


def test_a_warning_is_known_again_from_its_stored_text():
    stored = json.loads(json.dumps([warning("H is real"), "h is H, with no warning: none"]))
    assert stored[0] == "warning: H is real"
    assert [as_note(text).kind for text in stored] == ["warning", "plain"]
    assert is_warning(stored[0])
