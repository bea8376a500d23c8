# forward mccbench.scenarios.files.text
from mccbench.scenarios.files.text import Ragged as Ragged  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.text import format_number as format_number  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.text import parse_array as parse_array  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.text import parse_matrix as parse_matrix  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.text import parse_number as parse_number  # noqa  # fmt: skip  # isort: skip  # forward
