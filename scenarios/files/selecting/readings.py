# forward mccbench.scenarios.files.axes
from mccbench.scenarios.files.axes import COMPLEX as COMPLEX  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.axes import LINK as LINK  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.axes import ShapeError as Misfit  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.axes import Names as Names  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.axes import PRECODER as PRECODER  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.axes import Reading as Reading  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.axes import Sizes as Sizes  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.axes import as_an_uplink_runs as as_an_uplink_runs  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.axes import base_of as base_of  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.axes import joined_along as joined_along  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.axes import parse_names as parse_names  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.axes import renamed as renamed  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.axes import spelled as spelled  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.axes import is_unusual_array as unusual_array  # noqa  # fmt: skip  # isort: skip  # forward
