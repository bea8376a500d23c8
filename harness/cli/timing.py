from mccbench.cli.reporting import measure_speed as measure_speed  # fmt: skip  # isort: skip  # forward
