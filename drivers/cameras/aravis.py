"""The parts of Aravis 0.8 that the GenICam driver uses, through ctypes."""

import ctypes
from ctypes import POINTER, byref, c_char_p, c_double, c_int, c_int64, c_size_t, c_uint64, c_void_p
from functools import cache
from typing import Any

from pixelyard.protocol.errors import ConfigError, DeviceError

INTERFACES = {"gige": "GigEVision", "usb": "USB3Vision", "fake": "Fake"}
_P, _S, _D, _I = c_void_p, c_char_p, c_double, c_int

# Each function's result and arguments.
_PLAIN: dict[str, tuple[Any, ...]] = {
    "enable_interface": (None, _S),
    "disable_interface": (None, _S),
    "update_device_list": (None,),
    "get_n_devices": (_I,),
    **{f"get_device_{what}": (_S, _I) for what in ("id", "serial_nbr", "model", "address")},
    "camera_is_gv_device": (_I, _P),
    "buffer_new_allocate": (_P, c_size_t),
    "buffer_get_status": (_I, _P),
    "buffer_get_data": (_P, _P, POINTER(c_size_t)),
    **{f"buffer_get_{n}": (c_uint64, _P) for n in ("frame_id", "timestamp", "system_timestamp")},
    "stream_push_buffer": (None, _P, _P),
    "stream_timeout_pop_buffer": (_P, _P, c_uint64),
}
# These take the camera first and a GError** last.
_CAMERA: dict[str, tuple[Any, ...]] = {
    "create_stream": (_P, _P, _P),
    "get_model_name": (_S,),
    "get_sensor_size": (None, *[POINTER(_I)] * 2),
    "get_region": (None, *[POINTER(_I)] * 4),
    "set_region": (None, _I, _I, _I, _I),
    "get_pixel_format_as_string": (_S,),
    "set_pixel_format_from_string": (None, _S),
    "dup_available_pixel_formats_as_strings": (POINTER(_S), POINTER(_I)),
    "get_payload": (_I,),
    "set_trigger": (None, _S),
    "is_feature_available": (_I, _S),
    "execute_command": (None, _S),
    "get_integer": (c_int64, _S),
    "get_float": (_D, _S),
    "get_float_bounds": (None, _S, POINTER(_D), POINTER(_D)),
    "set_float": (None, _S, _D),
    "set_string": (None, _S, _S),
    **dict.fromkeys(("clear_triggers", "start_acquisition", "stop_acquisition"), (None,)),
    **dict.fromkeys(
        ("set_acquisition_mode", "set_exposure_time_auto", "set_gain_auto"), (None, _I)
    ),
    "gv_get_packet_size": (_I,),
    "gv_set_packet_size": (None, _I),
    "gv_get_packet_delay": (c_int64,),
    "gv_set_packet_delay": (None, c_int64),
    **{
        name.format(quantity): signature
        for quantity in ("exposure_time", "gain", "frame_rate")
        for name, signature in {
            "is_{}_available": (_I,),
            "get_{}": (_D,),
            "set_{}": (None, _D),
            "get_{}_bounds": (None, POINTER(_D), POINTER(_D)),
        }.items()
    },
}


class _GError(ctypes.Structure):
    """GLib's GError."""

    _fields_ = (("domain", ctypes.c_uint32), ("code", c_int), ("message", c_char_p))


@cache
def library() -> Any:
    """Aravis, loaded once, with the signature of each function declared."""
    try:
        lib = ctypes.CDLL("libaravis-0.8.so.0")
    except OSError:
        raise ConfigError("genicam needs Aravis 0.8: apt install libaravis-0.8-0") from None
    error = POINTER(POINTER(_GError))
    signatures = {f"arv_{name}": signature for name, signature in _PLAIN.items()}
    for name, (result, *arguments) in _CAMERA.items():
        signatures[f"arv_camera_{name}"] = (result, _P, *arguments, error)
    signatures |= dict.fromkeys(("g_object_unref", "g_error_free", "g_free"), (None, _P))
    signatures["arv_camera_new"] = (_P, _S, error)
    for name, (result, *arguments) in signatures.items():
        function = getattr(lib, name)
        function.restype = result
        function.argtypes = arguments
    return lib


def _checked(function: str, *arguments: Any) -> Any:
    error = POINTER(_GError)()
    given = (a.encode() if isinstance(a, str) else a for a in arguments)
    result = getattr(library(), f"arv_camera_{function}")(*given, byref(error))
    if error:
        message = error.contents.message.decode(errors="replace")
        library().g_error_free(error)
        raise DeviceError(f"{function}: {message}")
    if isinstance(result, bytes):
        return result.decode(errors="replace")
    return result


def use_interface(interface: str) -> None:
    """One of INTERFACES; or, if it is empty, both of the real ones."""
    for key, name in INTERFACES.items():
        wanted = key == interface or (not interface and key != "fake")
        if wanted:
            library().arv_enable_interface(name.encode())
        else:
            library().arv_disable_interface(name.encode())


def discover() -> list[dict[str, str]]:
    """With GigE Vision in use, this broadcasts on every network."""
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
    """An ArvCamera. Calling it with `name` calls `arv_camera_name`."""

    def __init__(self, identity: str) -> None:
        self.pointer = _checked("new", identity)

    def __call__(self, function: str, *arguments: Any) -> Any:
        return _checked(function, self.pointer, *arguments)

    def several(self, function: str, kind: Any, count: int, *arguments: Any) -> list[Any]:
        """The results of a function that returns them through pointers."""
        values = [kind() for _ in range(count)]
        self(function, *arguments, *map(byref, values))
        return [value.value for value in values]

    def pixel_formats(self) -> list[str]:
        count = c_int()
        names = self("dup_available_pixel_formats_as_strings", byref(count))
        found = [names[at].decode() for at in range(count.value)]
        library().g_free(names)
        return found

    def close(self) -> None:
        library().g_object_unref(self.pointer)
