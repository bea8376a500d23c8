# forward mccbench.solvers.core.scoring.admission
from mccbench.solvers.core.scoring.admission import with_tones as with_tones  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.scoring.admission import span as span  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.scoring.admission import outside as outside  # fmt: skip  # isort: skip  # forward
from mccbench.solvers.core.scoring.admission import Budgets as Budgets  # fmt: skip  # isort: skip  # forward
