"""The kinds of job, which the configuration names too."""

from typing import Literal

JobKind = Literal["raw", "stack", "products", "sequence", "script", "planview", "selfcheck"]
