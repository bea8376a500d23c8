# forward mccbench.scenarios.files.sources
from mccbench.scenarios.files.sources import NAMES_OF_H as NAMES_OF_H  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import NAMES_OF_POWERS as NAMES_OF_POWERS  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import NAMES_OF_PRECODERS as NAMES_OF_PRECODERS  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import Variable as Variable  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import contents as contents  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import fields_of as fields_of  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import find_array as find_array  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import is_named_like_gains as is_named_like_gains  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import key_of as key_of  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import missing_links as missing_links  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import only as only  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.notes import option as option  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.sources import variables_of as variables_of  # noqa  # fmt: skip  # isort: skip  # forward
