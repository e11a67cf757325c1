"""The parts of Aravis 0.8 that the GenICam driver uses, through ctypes."""

import ctypes
import re
import threading
from contextlib import suppress
from ctypes import POINTER, byref, c_char_p, c_double, c_int, c_int64, c_size_t, c_uint64, c_void_p
from enum import Enum
from functools import cache, cached_property
from typing import Any

from pixelyard.protocol.errors import ConfigError, DeviceError

INTERFACES = {"gige": "GigEVision", "usb": "USB3Vision", "fake": "Fake"}
_P, _S, _D, _I, _U32 = c_void_p, c_char_p, c_double, c_int, ctypes.c_uint32

# Each function's result and arguments.
_PLAIN: dict[str, tuple[Any, ...]] = {
    "enable_interface": (None, _S),
    "disable_interface": (None, _S),
    "update_device_list": (None,),
    "get_n_devices": (_I,),
    **{f"get_device_{what}": (_S, _I) for what in ("id", "serial_nbr", "model", "address")},
    "camera_is_gv_device": (_I, _P),
    "camera_get_device": (_P, _P),
    "device_error_quark": (_U32,),
    "device_get_feature": (_P, _P, _S),
    "device_get_genicam_xml": (_P, _P, POINTER(c_size_t)),
    "dom_node_get_node_name": (_S, _P),
    "gc_feature_node_get_imposed_access_mode": (_I, _P),
    "buffer_new_allocate": (_P, c_size_t),
    "buffer_get_status": (_I, _P),
    "buffer_get_data": (_P, _P, POINTER(c_size_t)),
    "buffer_set_frame_id": (None, _P, c_uint64),
    **{f"buffer_get_{n}": (c_uint64, _P) for n in ("frame_id", "timestamp", "system_timestamp")},
    "stream_push_buffer": (None, _P, _P),
    "stream_timeout_pop_buffer": (_P, _P, c_uint64),
}
# These take a GError** last.
_CHECKED: dict[str, tuple[Any, ...]] = {
    "camera_new": (_P, _S),
    "camera_create_stream": (_P, _P, _P, _P),
    "camera_get_payload": (_U32, _P),
    "camera_gv_get_packet_size": (_I, _P),
    "camera_gv_set_packet_size": (None, _P, _I),
    "gv_device_get_timestamp_tick_frequency": (c_uint64, _P),
    "device_read_register": (_I, _P, c_uint64, POINTER(_U32)),
    "device_write_register": (_I, _P, c_uint64, _U32),
    "device_execute_command": (None, _P, _S),
    "device_get_integer_feature_bounds": (None, _P, _S, *[POINTER(c_int64)] * 2),
    "device_get_float_feature_bounds": (None, _P, _S, *[POINTER(_D)] * 2),
    "device_get_integer_feature_increment": (c_int64, _P, _S),
    "device_dup_available_enumeration_feature_values_as_strings": (
        POINTER(_S), _P, _S, POINTER(_I),
    ),
    **{f"gc_feature_node_is_{what}": (_I, _P) for what in ("implemented", "available", "locked")},
}  # fmt: skip
_VALUE_TYPES: dict[str, Any] = {"integer": c_int64, "float": _D, "boolean": _I, "string": _S}
# ArvDeviceError's codes for not connected, transfer, timeout, not found and not the controller.
_UNREACHABLE = (2, 4, 5, 6, 10)
_READ_ONLY = 0


class Kind(Enum):
    """What a feature holds."""

    INTEGER = "integer"
    FLOAT = "float"
    BOOLEAN = "boolean"
    STRING = "string"
    ENUMERATION = "enumeration"
    COMMAND = "command"


_KINDS = {
    **dict.fromkeys(
        ("Integer", "IntReg", "MaskedIntReg", "IntConverter", "IntSwissKnife", "StructEntry"),
        Kind.INTEGER,
    ),
    **dict.fromkeys(("Float", "FloatReg", "Converter", "SwissKnife"), Kind.FLOAT),
    **dict.fromkeys(("String", "StringReg"), Kind.STRING),
    "Boolean": Kind.BOOLEAN,
    "Enumeration": Kind.ENUMERATION,
    "Command": Kind.COMMAND,
}


class RefusedError(DeviceError):
    """The camera is there, and would not do it."""


class _GError(ctypes.Structure):
    """GLib's GError."""

    _fields_ = (("domain", _U32), ("code", c_int), ("message", c_char_p))


@cache
def library() -> Any:
    """Load Aravis, once, and declare the signature of each function."""
    try:
        lib = ctypes.CDLL("libaravis-0.8.so.0")
    except OSError:
        raise ConfigError("genicam needs Aravis 0.8: apt install libaravis-0.8-0") from None
    checked = dict(_CHECKED)
    for kind, value_type in _VALUE_TYPES.items():
        checked[f"device_get_{kind}_feature_value"] = (value_type, _P, _S)
        checked[f"device_set_{kind}_feature_value"] = (None, _P, _S, value_type)
    signatures = {f"arv_{name}": signature for name, signature in _PLAIN.items()}
    for name, signature in checked.items():
        signatures[f"arv_{name}"] = (*signature, POINTER(POINTER(_GError)))
    signatures |= dict.fromkeys(("g_object_unref", "g_error_free", "g_free"), (None, _P))
    signatures["g_object_set"] = (None, _P, _S)  # and then a value and NULL
    for name, (result, *arguments) in signatures.items():
        function = getattr(lib, name)
        function.restype = result
        function.argtypes = arguments
    return lib


def _checked(function: str, *arguments: Any) -> Any:
    lib = library()
    error = POINTER(_GError)()
    given = (a.encode() if isinstance(a, str) else a for a in arguments)
    result = getattr(lib, f"arv_{function}")(*given, byref(error))
    if error:
        message = error.contents.message.decode(errors="replace")
        is_from_device = error.contents.domain == lib.arv_device_error_quark()
        is_unreachable = is_from_device and error.contents.code in _UNREACHABLE
        lib.g_error_free(error)
        if is_unreachable:
            raise DeviceError(message)
        raise RefusedError(message)
    if isinstance(result, bytes):
        return result.decode(errors="replace")
    return result


def use_interface(interface: str) -> None:
    """Enable only one of INTERFACES; or, if `interface` is empty, both of the real ones."""
    for key, name in INTERFACES.items():
        wanted = key == interface or (not interface and key != "fake")
        if wanted:
            library().arv_enable_interface(name.encode())
        else:
            library().arv_disable_interface(name.encode())


def discover() -> list[dict[str, str]]:
    """List the cameras that answer. With GigE Vision in use, this broadcasts on every network."""
    lib = library()
    lib.arv_update_device_list()
    return [
        {
            what: (getattr(lib, f"arv_get_device_{what}")(at) or b"").decode(errors="replace")
            for what in ("id", "serial_nbr", "model", "address")
        }
        for at in range(lib.arv_get_n_devices())
    ]


class Device:
    """One camera's features, by its own names. Any thread may call it.

    A camera that says no raises RefusedError, and one that does not answer a plain DeviceError.
    """

    def __init__(self, identity: str) -> None:
        self._lib = library()
        self._lock = threading.Lock()  # Aravis's tree of features has none
        self._earlier: list[tuple[str, Any]] | None = None
        self._camera = _checked("camera_new", identity)
        self._device = self._lib.arv_camera_get_device(self._camera)
        self.is_gige = bool(self._lib.arv_camera_is_gv_device(self._camera))

    def close(self) -> None:
        self._lib.g_object_unref(self._camera)

    def begin_undo(self) -> None:
        """Remember, from now on, what each feature was before it was set."""
        self._earlier = []

    def undo(self) -> None:
        """Undo every change, last first, so that selectors and limits are as they were at each."""
        earlier, self._earlier = self._earlier or [], None
        for name, value in reversed(earlier):
            with suppress(RefusedError):
                self.set(name, value)

    @cached_property
    def names(self) -> dict[str, str]:
        """Each feature's name, under its lower case."""
        size = c_size_t()
        address = self._lib.arv_device_get_genicam_xml(self._device, byref(size))
        xml = ctypes.string_at(address, size.value).decode(errors="replace")
        found = re.findall(r"""\sName\s*=\s*["'](\w+)["']""", xml)
        return {name.lower(): name for name in reversed(found) if self.kind(name)}

    def kind(self, name: str) -> Kind | None:
        node = self._node(name)
        if not node:
            return None
        return _KINDS.get(self._lib.arv_dom_node_get_node_name(node).decode())

    def has(self, name: str) -> bool:
        """Whether this model has it, though it may be hidden now."""
        return self.kind(name) is not None and self._is("implemented", name)

    def is_available(self, name: str) -> bool:
        return self.has(name) and self._is("available", name)

    def is_writable(self, name: str) -> bool:
        if not self.is_available(name) or self._is("locked", name):
            return False
        return bool(
            self._lib.arv_gc_feature_node_get_imposed_access_mode(self._node(name)) != _READ_ONLY
        )

    def first(self, *names: str) -> str:
        """Return the first of these features that it has, or an empty string."""
        return next((name for name in names if self.has(name)), "")

    def get(self, name: str) -> Any:
        return self._call(f"device_get_{self._value_type(name)}_feature_value", self._device, name)

    def get_or(self, name: str, default: Any) -> Any:
        """Return a feature's value, or `default` if it is absent, hidden or unreadable."""
        with suppress(RefusedError):
            if self.is_available(name):
                return self.get(name)
        return default

    def set(self, name: str, value: float | str) -> None:
        value_type = self._value_type(name)
        if value_type in ("integer", "boolean"):
            assert not isinstance(value, str)
            value = round(value)
        if self._earlier is not None and (was := self.get_or(name, None)) is not None:
            self._earlier.append((name, was))
        self._call(f"device_set_{value_type}_feature_value", self._device, name, value)

    def set_if_offered(self, name: str, value: float | str) -> bool:
        """Set a feature that not every camera has. Return whether it now has that value."""
        if not self.is_available(name):
            return False
        if isinstance(value, str) and value not in self.choices(name):
            return False
        with suppress(RefusedError):
            self.set(name, value)
        return bool(self.get_or(name, None) == value)

    def set_nearest(self, name: str, value: float) -> None:
        """Set the nearest number that its present range and increment allow."""
        low, high = self.bounds(name)
        value = min(max(value, low), high)
        if self.kind(name) is Kind.INTEGER:
            step = self.increment(name)
            base = max(low, 0)
            value = base + min(round((value - base) / step), (high - base) // step) * step
        self.set(name, value)

    def execute(self, name: str) -> None:
        self._call("device_execute_command", self._device, name)

    def bounds(self, name: str) -> tuple[Any, Any]:
        value_type = self._value_type(name)
        low, high = _VALUE_TYPES[value_type](), _VALUE_TYPES[value_type]()
        function = f"device_get_{value_type}_feature_bounds"
        self._call(function, self._device, name, byref(low), byref(high))
        return low.value, high.value

    def increment(self, name: str) -> int:
        return max(int(self._call("device_get_integer_feature_increment", self._device, name)), 1)

    def choices(self, name: str) -> list[str]:
        """Return what an enumeration may be set to now. Nothing, for any other name."""
        if self.kind(name) is not Kind.ENUMERATION or not self.has(name):
            return []
        count = c_int()
        function = "device_dup_available_enumeration_feature_values_as_strings"
        names = self._call(function, self._device, name, byref(count))
        found = [names[at].decode() for at in range(count.value)]
        self._lib.g_free(names)
        return found

    def read_register(self, address: int) -> int:
        value = _U32()
        self._call("device_read_register", self._device, address, byref(value))
        return value.value

    def write_register(self, address: int, value: int) -> None:
        self._call("device_write_register", self._device, address, value)

    def ticks_per_s(self) -> int:
        """Return the rate by which Aravis turns a timestamp into time, or 0 if there is none."""
        if not self.is_gige:
            return 10**9
        with suppress(RefusedError):
            return int(self._call("gv_device_get_timestamp_tick_frequency", self._device))
        return 0

    def camera_call(self, function: str, *arguments: Any) -> Any:
        """Call `arv_camera_` and that name."""
        return self._call(f"camera_{function}", self._camera, *arguments)

    def _node(self, name: str) -> Any:
        return self._lib.arv_device_get_feature(self._device, name.encode())

    def _is(self, state: str, name: str) -> bool:
        with suppress(RefusedError):
            return bool(self._call(f"gc_feature_node_is_{state}", self._node(name)))
        return False

    def _value_type(self, name: str) -> str:
        kind = self.kind(name)
        if kind is None or kind is Kind.COMMAND:
            raise RefusedError(f"the camera has no value {name}")
        if kind is Kind.ENUMERATION:
            return "string"
        return str(kind.value)

    def _call(self, function: str, *arguments: Any) -> Any:
        with self._lock:
            return _checked(function, *arguments)
