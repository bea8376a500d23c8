# forward mccbench.scenarios.files.amounts
from mccbench.scenarios.files.amounts import Amount as Amount  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.amounts import could_be_a_name as could_be_a_name  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.amounts import could_be_amount as could_be_amount  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.amounts import is_bulk_complex as is_bulk_complex  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.amounts import is_meant_as_numbers as is_meant_as_numbers  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.amounts import is_selector as is_selector  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.amounts import listed_amount as listed_amount  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.amounts import named_amount as named_amount  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.amounts import selected_amount as selected_amount  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.amounts import stated_amount as stated_amount  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.scenarios.files.amounts import stated_axes as stated_axes  # noqa  # fmt: skip  # isort: skip  # forward
