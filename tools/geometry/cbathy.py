"""Export the cameras' stacks of one collection, on one even time base.

OUT.mat is what cBathy takes: XYZ, T, RAW and CAM. OUT.nc is CF NetCDF.
Missing lines are filled, and marked.
"""

from pathlib import Path

from pixelyard.tools.arguments import Parser


def main(arguments: list[str]) -> int:
    parser = Parser("cbathy", __doc__, "1444314600.c*.stack.ras -o bathy.mat")
    parser.add_argument("stacks", nargs="+", type=Path, help=".ras or .nc, one for each camera")
    parser.add_argument("-o", "--out", required=True, type=Path, help="a new .mat or .nc file")
    parser.add_argument(
        "--site", type=Path, help="places stacks that have no coordinates; names absent cameras"
    )
    options = parser.parse_args(arguments)
    from pixelyard.tools.geometry.cbathy_export import run

    return run(options)
