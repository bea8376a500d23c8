# forward mccbench.scenarios.files.advice
from mccbench.scenarios.files.advice import Suggestion as Choice  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.advice import AdvisedAxesError as UnsettledAxes  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.advice import how_to_conjugate as how_to_conjugate  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.advice import link_suggestions as link_choices  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.advice import paired as paired  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.advice import precoder_suggestions as precoder_choices  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.advice import with_evidence as with_evidence  # noqa  # fmt: skip  # isort: skip  # forward
