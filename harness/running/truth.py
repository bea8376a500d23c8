# forward mccbench.running.results
from mccbench.running.results import REFERENCE_FAILED as REFERENCE_FAILED  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.running.results import FROM_BOUNDS as FROM_BOUNDS  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.running.results import SOLVED_WITHIN as SOLVED_WITHIN  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.running.results import add_truth as add_truth  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.running.results import reference_labels as reference_labels  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.running.results import CONTRADICTION as CONTRADICTION  # noqa  # fmt: skip  # isort: skip  # forward
