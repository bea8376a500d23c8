"""A suite's channels go out in one file, and precoders for them come back."""

import json

import numpy as np
import pytest
import scipy.io
from support import compute, write_suite

import mccbench as mcc
from mccbench.cli import replaying
from mccbench.running.plan import plan_suite

SWEEPS = [
    "users = 2\ntx_antennas = 3\nsnr_db = 10\ntones = 4",
    "antennas = [1, 2, 2, 1]\nsnr_db = 0\nmodels = 'cognitive'",
    "users = 1\ntx_antennas = 1\nsnr_db = 5\ninterference_db = 30\ndraws = 1",
]


def suite_of(folder, sweeps=SWEEPS, **top):
    return write_suite(folder, "\n[[sweep]]\n".join(sweeps), **top)


def exported(folder, suffix):
    replaying.export_all(str(suite_of(folder)), folder / f"all{suffix}")
    if suffix == ".npz":
        return dict(np.load(folder / "all.npz"))
    structs = scipy.io.loadmat(folder / "all.mat")["networks"][0]
    return [{name: struct[name] for name in structs.dtype.names} for struct in structs]


def one_beam(h, power):
    """The last antenna serves the last user. Returns precoders and rates, for draws first."""
    draws, users, tones, _, antennas = h.shape
    precoders = np.zeros((draws, users, tones, antennas, 1))
    precoders[:, -1, :, -1, 0] = np.sqrt(power[:, -1:])
    return precoders, np.log2(1 + power[:, -1:] * (abs(h[:, -1, :, :, -1]) ** 2).sum(axis=2)).mean(axis=1)


@pytest.fixture
def made(tmp_path):
    """The NumPy export with precoders added."""
    content = exported(tmp_path, ".npz")
    return content | {f"precoders_{k}": one_beam(content[f"h_{k}"], content[f"power_{k}"])[0] for k in range(3)}


def test_precoders_from_numpy_and_matlab_get_their_closed_form_rates_and_no_times(tmp_path, made, capsys):
    rates = np.concatenate([one_beam(made[f"h_{k}"], made[f"power_{k}"])[1] for k in range(3)])
    np.savez(tmp_path / "torch.npz", **{name: part for name, part in made.items() if name[:2] in ("id", "pr")})
    structs = exported(tmp_path, ".mat")
    for struct in structs:
        precoders = one_beam(struct["h"].transpose(4, 2, 3, 0, 1), struct["power"].T)[0]
        struct["precoders"] = precoders.transpose(3, 4, 1, 2, 0).astype(np.float32)
    scipy.io.savemat(tmp_path / "m.mat", {"networks": np.array(structs[::-1]), "label": "from MATLAB"})
    suite = suite_of(tmp_path, solvers=["torch.npz", "m.mat"])
    results, _ = compute(suite, tmp_path / "out")
    for label in ("torch.npz", "from MATLAB"):
        rows = results.heuristics[results.heuristics["solver"] == label]
        assert list(rows["sum_rate"]) == pytest.approx(rates, rel=1e-6)
        assert rows["feasible"].all()
        assert rows["seconds"].isna().all()
    assert rows["share"].iloc[-1] == pytest.approx(1)  # one antenna can do no better

    replaying.replay(tmp_path / "out", results.scenarios(rows).iloc[1], "torch.npz", None, False, True)
    assert json.loads(capsys.readouterr().out)[0]["sum_rate"] == pytest.approx(rates[1])
    replaying.export_all(str(tmp_path / "out"), tmp_path / "again.npz")
    assert all(np.array_equal(part, made[name]) for name, part in np.load(tmp_path / "again.npz").items())


def test_only_changed_precoders_are_scored_again(tmp_path, made):
    def keys(**changes):
        np.savez(tmp_path / "mine.npz", **made | changes)
        return [job.key for job in plan_suite(suite_of(tmp_path, solvers=["mine.npz"])).jobs]

    before, after = keys(), keys(precoders_1=made["precoders_1"] / 2)
    assert [old == new for old, new in zip(before, after, strict=True)] == [True, False, True]
    assert keys(coding="dpc", order_0=[2, 1]) == keys(coding="dpc", order_0=[1, 0]) != keys(coding="dpc")


@pytest.mark.parametrize(
    ("suite", "dropped", "changes", "told"),
    [
        ({"seed": 2}, ("h_",), {}, "made for other channels: its id"),
        ({"seed": 2}, ("id_",), {}, "the h beside it is not the suite's"),
        ({"sweeps": [SWEEPS[0].replace("= 10", "= 20"), *SWEEPS[1:]]}, (), {}, "precoders_0 .* other channels"),
        ({"sweeps": [SWEEPS[0], SWEEPS[1] + "\nmu = 2", SWEEPS[2]]}, (), {}, "precoders_1 .* other channels"),
        ({"draws": 4}, ("h_",), {}, "3 draws, but h has 4"),
        ({"sweeps": SWEEPS[:2]}, ("id_",), {}, "the suite has only 2 groups"),
        ({}, ("precoders_",), {}, "has no precoders"),
        ({}, (), {"coding": "dpc", "order_1": [1, 0]}, "cannot be encoded"),
        ({}, (), {"order_0": [1, 1]}, "each of the 2 users once"),
        ({}, (), {"coding": "dcp"}, "unknown coding"),
        ({}, (), {"id_0": 3}, "id must be text"),
    ],
)
def test_precoders_that_are_not_for_this_suite_are_refused(tmp_path, made, suite, dropped, changes, told):
    np.savez(tmp_path / "mine.npz", **{name: made[name] for name in made if not name.startswith(dropped)} | changes)
    with pytest.raises(mcc.InputError, match=told):
        plan_suite(suite_of(tmp_path, **suite), [str(tmp_path / "mine.npz")])
