"""Scripts that read a result's CSV file by position keep working."""

import numpy as np
import pytest
from commands import run

H = np.array([[1, 0.5j], [0.2, 1]])


@pytest.mark.parametrize(
    ("command", "header"),
    [
        (
            "network --h H --power 1",
            "network,solver,sum_rate,upper_bound,status,iterations,coding,share,rates_0,rates_1,order_0,order_1,"
            "prices_0,message,",
        ),
        (
            "evaluate --h H --precoders W --power 1",
            "network,solver,sum_rate,upper_bound,share,feasible,status,coding,rates_0,rates_1,order_0,order_1,message,",
        ),
        ("solve", "channel,model,sum_rate,upper_bound,status,iterations,alpha,rate_p,rate_c,s1_1_1_re,"),
    ],
)
def test_the_released_columns_come_first_and_in_their_order(tmp_path, command, header):
    np.savez(tmp_path / "in.npz", H=H, W=np.eye(2) / 2**0.5, h_pp=H, h_cp=H, h_cc=H, p_p=1, p_c=1)
    name, *options = command.split()
    run(name, tmp_path / "in.npz", *options, "--out", tmp_path / "out.csv")
    written = (tmp_path / "out.csv").read_text("utf-8").splitlines()[0]
    assert written.startswith(header)
    assert {"value", "bound", "load"} <= set(written.partition("message,")[2].split(","))
