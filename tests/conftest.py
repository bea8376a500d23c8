import gc

import pytest
from hypothesis import settings

gc.set_threshold(100_000)  # as the command line does: imports and figures make many objects and little garbage
pytest.register_assert_rewrite("commands", "support")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
