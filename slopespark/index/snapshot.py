"""All that a query reads, at one moment."""

from slopespark.core.arrays import Floats
from slopespark.core.query.model import Model


class Snapshot:
    """Later changes leave it as it is, so a query needs no lock."""

    def __init__(self, model: Model, recent: Floats | None) -> None:
        self.model = model
        self.recent = recent  # Only in a model with times: see `lists.trending`.
        self.rated = model.raters > 0  # By item.
