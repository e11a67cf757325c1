"""areaDetector's variables, with the types and choices that ophyd and ophyd-async expect.

Each entry gives a type and a first value. A number that nothing measures is NaN, or 0 if it is
whole. A setting also has an `_RBV`.
"""

import math
from typing import Any

from pixelyard import __version__
from pixelyard.actors.gateways.epics.status import DETECTOR_STATES
from pixelyard.actors.gateways.epics.variables import Kind, Plain

Table = dict[str, tuple[Kind, Any]]

CAM = "cam1:"
IMAGE = "image1:"
STATS = "Stats1:"
DATA_TYPES = (
    "Int8", "UInt8", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64", "Float32", "Float64",
)  # fmt: skip

_CAM_PORT = "CAM"
_COLOR_MODES = ("Mono", "Bayer", "RGB1", "RGB2", "RGB3", "YUV444", "YUV422", "YUV421")
_ZERO = Plain.INTEGER, 0
_ONE = Plain.INTEGER, 1
_UNKNOWN = Plain.REAL, math.nan
_NO_TIME = Plain.REAL, 0.0
_NO_NAME = Plain.NAME, ""
_NO_TEXT = Plain.TEXT, ""
_NO = ("No", "Yes"), "No"
_YES = ("No", "Yes"), "Yes"
_ENABLED = ("Disable", "Enable"), "Enable"
_OPEN = ("Closed", "Open"), "Open"


def _each(names: str, entry: tuple[Kind, Any]) -> Table:
    return dict.fromkeys(names.split(), entry)


_SHARED_READ_ONLY: Table = {
    **_each("ArraySizeX_RBV ArraySizeY_RBV ArraySizeZ_RBV ArraySize_RBV", _ZERO),
    **_each("ArraySize0_RBV ArraySize1_RBV ArraySize2_RBV NDimensions_RBV UniqueId_RBV", _ZERO),
    **_each("PoolAllocBuffers PoolFreeBuffers PoolMaxBuffers PoolUsedBuffers AsynIO", _ZERO),
    **_each("PoolMaxMem PoolUsedMem ArrayRate_RBV", _UNKNOWN),
    "TimeStamp_RBV": _NO_TIME,
    "ADCoreVersion_RBV": _NO_NAME,
    "DriverVersion_RBV": (Plain.NAME, __version__),
}
_SHARED_SETTINGS: Table = {
    "ArrayCounter": _ZERO,
    "ColorMode": (_COLOR_MODES, "Mono"),
    "DataType": (DATA_TYPES, "Float32"),
}
_PLUGIN_READ_ONLY: Table = {
    **_SHARED_READ_ONLY,
    "Dimensions_RBV": (Plain.DIMENSIONS, None),
    **_each("Dim0SA Dim1SA Dim2SA", _ZERO),
    "BayerPattern_RBV": (("RGGB", "GBRG", "GRBG", "BGGR"), "RGGB"),
    **_each("QueueFree QueueFreeLow QueueUse QueueUseHIGH QueueUseHIHI", _ZERO),
}
_PLUGIN_SETTINGS: Table = {
    **_SHARED_SETTINGS,
    **_each("DroppedArrays NDArrayAddress", _ZERO),
    "NDArrayPort": (Plain.NAME, _CAM_PORT),
    "EnableCallbacks": _ENABLED,
    "BlockingCallbacks": _YES,
    "MinCallbackTime": _NO_TIME,
    "QueueSize": _ONE,
    "NDAttributesFile": _NO_TEXT,
}

READ_ONLY: dict[str, Table] = {
    CAM: {
        **_SHARED_READ_ONLY,
        "PortName_RBV": (Plain.NAME, _CAM_PORT),
        "Manufacturer_RBV": (Plain.NAME, "pixelyard"),
        **_each("Model_RBV SerialNumber_RBV SDKVersion_RBV FirmwareVersion_RBV", _NO_NAME),
        "Acquire_RBV": (("Done", "Acquiring"), "Done"),
        "DetectorState_RBV": (DETECTOR_STATES, "Initializing"),
        **_each("StatusMessage_RBV FullFileName_RBV", _NO_TEXT),
        "FileNames_RBV": (Plain.LINES, ""),
        **_each("StringFromServer_RBV StringToServer_RBV", _NO_TEXT),
        **_each("MaxSizeX_RBV MaxSizeY_RBV NumImagesCounter_RBV NumExposuresCounter_RBV", _ZERO),
        **_each("TimeRemaining_RBV TemperatureActual", _UNKNOWN),
        **_each("ShutterStatus_RBV ShutterStatusEPICS_RBV ShutterControlEPICS", _OPEN),
        **_each("ShutterOpenEPICS ShutterCloseEPICS ShutterFanout ReadStatus", _ZERO),
        "DataType_RBV.DISA": _ZERO,
    },
    IMAGE: {
        **_PLUGIN_READ_ONLY,
        "PortName_RBV": (Plain.NAME, "IMAGE1"),
        "PluginType_RBV": (Plain.NAME, "NDPluginStdArrays"),
        "ArrayData": (Plain.IMAGE, None),
    },
    STATS: {
        **_PLUGIN_READ_ONLY,
        "PortName_RBV": (Plain.NAME, "STATS1"),
        "PluginType_RBV": (Plain.NAME, "NDPluginStats"),
        **_each("Total_RBV Net_RBV MeanValue_RBV Sigma_RBV MinValue_RBV MaxValue_RBV", _UNKNOWN),
        **_each("MinX_RBV MinY_RBV MaxX_RBV MaxY_RBV", _UNKNOWN),
        **_each("CentroidX_RBV CentroidY_RBV SigmaX_RBV SigmaY_RBV", _UNKNOWN),
        **_each("ProfileSizeX_RBV ProfileSizeY_RBV TSNumPoints", _ZERO),
    },
}
SETTINGS: dict[str, Table] = {
    CAM: {
        **_SHARED_SETTINGS,
        **_each("AcquireTime AcquirePeriod ShutterOpenDelay ShutterCloseDelay", _NO_TIME),
        **_each("NumImages NumExposures BinX BinY", _ONE),
        **_each("MinX MinY SizeX SizeY", _ZERO),
        **_each("ReverseX ReverseY", _NO),
        "ImageMode": (("Single", "Multiple", "Continuous"), "Multiple"),
        "TriggerMode": (("Internal", "External"), "Internal"),
        "FrameType": (("Normal", "Background", "FlatField", "DblCorrelation"), "Normal"),
        "ShutterMode": (("None", "EPICS PV", "Detector output"), "None"),
        "ShutterControl": (("Close", "Open"), "Open"),
        "ArrayCallbacks": _ENABLED,
        "WaitForPlugins": _YES,
        "Gain": (Plain.REAL, 1.0),
        "Temperature": _UNKNOWN,
        "NDAttributesFile": _NO_TEXT,
    },
    IMAGE: _PLUGIN_SETTINGS,
    STATS: {
        **_PLUGIN_SETTINGS,
        **_each("ComputeStatistics ComputeCentroid", _YES),
        **_each("ComputeProfiles ComputeHistogram", _NO),
        **_each("BgdWidth CursorX CursorY HistSize", _ZERO),
        **_each("CentroidThreshold HistMin HistMax", (Plain.REAL, 0.0)),
    },
}
