"""The variables that are commands: `Command`, `Recover`, and an array's settings and buttons."""

from collections.abc import Awaitable, Callable
from functools import partial

from pixelyard.actors.gateways.epics.commands import Answer, Commands
from pixelyard.actors.gateways.epics.instrument import Instrument
from pixelyard.actors.gateways.epics.settings import ARRAY_SETTINGS, configure_command
from pixelyard.actors.gateways.epics.variables import Plain, Put, Variables
from pixelyard.protocol.errors import CommandError


class Controls:
    """Declares the variables whose puts are commands.

    A put fails if its command is refused. `Reply_RBV` shows the reply either way.
    """

    def __init__(
        self, variables: Variables, commands: Commands, refresh: Callable[[], Awaitable[None]]
    ) -> None:
        self._variables = variables
        self._commands = commands
        self._refresh = refresh
        variables.declare("Reply_RBV", Plain.TEXT)
        variables.declare("Command", Plain.TEXT, self._put_command)
        self._declare_button("Recover", "SM RECOVER")

    def declare_settings(self, name: str, target: str) -> None:
        for key, (_, kind) in ARRAY_SETTINGS.items():
            action = partial(self._put_setting, name, target, key)
            self._variables.declare(f"{name}:{key}", kind, action)
            self._variables.declare(f"{name}:{key}_RBV", kind)

    def declare_buttons(self, name: str, target: str, arrays: list[Instrument]) -> None:
        action = partial(self._put_acquire, f"{name}:Acquire", target, arrays)
        self._variables.declare(f"{name}:Acquire", ("Done", "Acquire"), action)
        self._declare_button(f"{name}:Stop", f"{target} Stop")
        self._declare_button(f"{name}:Abort", f"{target} Abort")

    def _declare_button(self, name: str, line: str) -> None:
        async def press(put: Put) -> None:
            if put.value:
                await self._run(line)

        self._variables.declare(name, Plain.INTEGER, press)

    async def _put_command(self, put: Put) -> None:
        await self._run(put.value)
        await self._variables.show({"Command": put.value})

    async def _put_setting(self, name: str, target: str, key: str, put: Put) -> None:
        await self._run(configure_command(target, key, put.value))
        await self._variables.show({f"{name}:{key}": put.value})

    async def _put_acquire(
        self, name: str, target: str, arrays: list[Instrument], put: Put
    ) -> None:
        """Start or stop a sequence, and wait until its images are on disk, as areaDetector does."""
        try:
            await self._start_or_stop(target, arrays, put.value)
        except CommandError:
            await self._refresh()
            raise
        await self._variables.show({name: "Acquire"})
        try:
            answer = await self._run(f"{target} wait")
            if len(arrays) == 1:  # else the reply does not say whose each file is
                arrays[0].sequence_finished(answer.files)
        finally:
            await self._refresh()  # a client reads the results as soon as its put completes
            await self._variables.show({name: "Done"})

    async def _start_or_stop(self, target: str, arrays: list[Instrument], value: str) -> None:
        if value != "Acquire":
            await self._run(f"{target} stop")
            return
        for array in arrays:
            array.forget_files()
        await self._run(f"{target} go")

    async def _run(self, line: str) -> Answer:
        try:
            answer = await self._commands.run(line)
        except CommandError as error:
            await self._variables.show({"Reply_RBV": str(error)})
            raise
        await self._variables.show({"Reply_RBV": " | ".join(answer.lines)})
        return answer
