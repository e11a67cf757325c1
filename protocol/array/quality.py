"""The bits of the DQ extension, and the header items that explain and count them."""

from pixelyard.protocol.array.fits_keys import Card

SATURATED = 1
JUMP = 2
NO_VALUE = 4
BAD_READ = 8
MASKED = 16
BAD_CALIBRATION = 32
NOT_SCANNED = 64
CLIPPED = 128

# In a DHS dataset DQ has Gemini's bits, and ours are in an extension of this name.
OWN_FLAGS = "FLAGS"
# Each of Gemini's bits, with those of ours that set it.
GEMINI_BITS = {
    1: NO_VALUE | MASKED | BAD_CALIBRATION,
    4: SATURATED | CLIPPED,
    8: JUMP,
    16: NOT_SCANNED,
}
GEMINI_QUALITY_CARDS = [
    Card("BUNIT", "1"),
    Card("COMMENT", "Gemini's bits: 1 bad pixel, 4 saturated, 8 cosmic ray, 16 no data."),
]

# A ramp's fit leaves out saturated reads, jumps and bad reads, so its slope is good without them.
INVALID_IN_RAMP = NO_VALUE | MASKED | BAD_CALIBRATION | NOT_SCANNED | CLIPPED
INVALID = INVALID_IN_RAMP | SATURATED

# The item that counts each bit's pixels, with its comment. NCLIPPED counts those of CLIPPED.
COUNTS = {
    SATURATED: ("NSATURAT", "pixels saturated in some read"),
    JUMP: ("NJUMP", "pixels with a jump left out"),
    NO_VALUE: ("NNOVALUE", "pixels that are NaN or BLANK"),
    BAD_READ: ("NBADREAD", "pixels with invalid reads left out"),
    MASKED: ("NMASKED", "pixels in the bad-pixel mask"),
    BAD_CALIBRATION: ("NBADCAL", "pixels with no valid dark or flat"),
    NOT_SCANNED: ("NUNSCAN", "pixels outside the subarrays"),
}
INVALID_COUNT_KEY = "NINVALID"

QUALITY_CARDS = [
    Card("COMMENT", "Bits: 1 saturated in some read, 2 jump left out, 4 no value,"),
    Card("COMMENT", "8 invalid reads left out, 16 masked, 32 invalid dark or flat,"),
    Card("COMMENT", "64 not scanned, 128 clipped by the conversion."),
]
