"""The parts of the catalogue that belong to the tree, so that no restart loses a record."""

from pixelyard.actors.catalogue.held import HeldRecords
from pixelyard.actors.catalogue.keeper import CatalogueKeeper
from pixelyard.actors.catalogue.node_jobs import NodeJobs
from pixelyard.actors.catalogue.reader import CatalogueReader
from pixelyard.actors.catalogue.recall import Recall
from pixelyard.actors.catalogue.tally import JobTally
from pixelyard.actors.planview.rounds import PlanViewRounds
from pixelyard.protocol.config.system import Config


class CatalogueParts:
    """The catalogue's objects that outlive its actor. Making them touches no disk."""

    def __init__(self, config: Config, tally: JobTally) -> None:
        shown = config if config.is_controller else config.local()
        self.tally = tally
        self.held = HeldRecords()
        self.keeper = CatalogueKeeper(config, self.held, Recall(shown, tally))
        self.reader = CatalogueReader(self.held, self.keeper)
        self.node_jobs = NodeJobs(config, self.held, self.keeper, tally)
        self.rounds = PlanViewRounds(config.local()) if config.local().planview else None
