import inspect

import pytest

from pixelyard.actors.array.acquire.actor import AcquireActor
from pixelyard.actors.array.acquire.configure import ArraySettings
from pixelyard.actors.array.acquire.low_level import LowLevelCommands
from pixelyard.actors.camera.demon.actor import CameraDemonActor
from pixelyard.actors.camera.demon.controls import ExposureControls
from pixelyard.actors.camera.demon.reporter import CameraReporter
from pixelyard.actors.camera.demon.requests import CollectionRequests
from pixelyard.actors.camera.demon.slot_commands import SlotCommands
from pixelyard.actors.catalogue.actor import CatalogueActor
from pixelyard.actors.core.command_actor import handler_name, run_handler
from pixelyard.actors.core.dispatch import Dispatch
from pixelyard.actors.core.macros import MacroActor
from pixelyard.actors.core.monitor import StatusMonitorActor
from pixelyard.protocol.commands.table import FAMILIES
from support.replier import call_of

OWNERS = {
    "acquire": [AcquireActor, ArraySettings],
    "sm": [StatusMonitorActor, CatalogueActor],
    "general": [Dispatch, MacroActor],
    "camera": [
        CameraDemonActor,
        CollectionRequests,
        SlotCommands,
        ExposureControls,
        CameraReporter,
    ],
    **{family: [LowLevelCommands] for family in ("clock", "idac", "image", "out")},
}


@pytest.mark.parametrize("family", FAMILIES)
def test_every_declared_command_has_one_handler_that_takes_its_arguments(family):
    for command in FAMILIES[family].commands:
        name = handler_name(family, command.name)
        handlers = [getattr(owner, name) for owner in OWNERS[family] if hasattr(owner, name)]
        arguments = ["changes"] if command.options else [arg.name for arg in command.args]
        if command.step:
            assert handlers == [], name
            inspect.signature(command.step).bind(**dict.fromkeys(arguments))
        else:
            assert len(handlers) == 1, name
            inspect.signature(handlers[0]).bind("self", "call", **dict.fromkeys(arguments))


def test_a_command_with_no_handler_is_a_bug():
    with pytest.raises(TypeError, match="camera_ping"):
        run_handler(call_of("1 ping"), object())
