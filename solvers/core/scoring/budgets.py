# forward mccbench.solvers.core.scoring.admission
from mccbench.solvers.core.scoring.admission import with_tones as with_tones  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.scoring.admission import span as span  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.scoring.admission import outside as outside  # noqa  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.scoring.admission import Budgets as Budgets  # noqa  # fmt: skip  # isort: skip  # forward
