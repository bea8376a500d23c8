"""Forwarding."""

from mccbench.scenarios.files.notes import warning as doubt  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.notes import quoted as quoted  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.notes import option_and_keyword as either_way  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.notes import is_warning as is_doubt  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.notes import warning_of_empty as doubt_of_empty  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.notes import issue_warnings as warn_of_doubts  # noqa  # fmt: skip  # isort: skip  # forward
