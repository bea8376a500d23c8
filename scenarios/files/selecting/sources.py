# forward mccbench.scenarios.files.sources
from mccbench.scenarios.files.sources import PathLike as PathLike  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import Sources as Sources  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import files_named_in as files_named_in  # noqa  # fmt: skip  # isort: skip  # forward
