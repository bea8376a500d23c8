# forward mccbench.scenarios.files.advice
from mccbench.scenarios.files.advice import Naming as Layout  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.advice import ODD as ODD  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.advice import RARE as RARE  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.advice import UNCOMMON as UNCOMMON  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.advice import is_within_reach as is_within_reach  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.advice import likelier_end_of as likelier_end_of  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.advice import link_namings as link_layouts  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.advice import precoder_namings as precoder_layouts  # noqa  # fmt: skip  # isort: skip  # forward
