"""Made-up sites, whose cameras look straight down, so that a cell's pixel is plain arithmetic."""

import json

GRID = "x = [-40, 60]\ny = [-30, 30]\nstep = 1"


def write_site(folder, centres=((0, 0), (20, 0)), size=(64, 48), top="", grid=GRID):
    """A pixel is 1 m at z = 0, from 100 m up. U rises with x, and V falls with y."""
    width, height = size
    lens = {"NU": width, "NV": height, "c0U": width / 2, "c0V": height / 2, "fx": 100, "fy": 100}
    lens |= dict.fromkeys(("d1", "d2", "d3", "t1", "t2"), 0)
    text = f"{top}\n[grid.beach]\n{grid}\n"
    for number, (x, y) in enumerate(centres, 1):
        pose = {"x": x, "y": y, "z": 100, "a": 0, "t": 0, "r": 0}
        (folder / f"c{number}.json").write_text(json.dumps(lens | pose))
        text += f'[[camera]]\nnumber = {number}\ncalibration = "c{number}.json"\n'
        text += 'coordinates = "local"\n'
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


def write_real_site(folder, data):
    """For one of the stations in the outside data, on its reference plan view's grid."""
    plan = json.loads((data / "planview.json").read_text())
    text = f"water_level = {plan['z']}\n[local]\norigin = {plan['local_origin']}\n"
    text += f"angle_deg = {plan['local_angle_deg']}\n[grid.beach]\nstep = {plan['step']}\n"
    text += f"x = {[plan['x_min'], plan['x_max']]}\ny = {[plan['y_min'], plan['y_max']]}\n"
    for number in range(1, len(list((data / "images").iterdir())) + 1):
        patterns = (f"C{number}_*.mat", f"*_C{number}_[EI]OBest.json")
        files = [str(path) for each in patterns for path in (data / "calibration").glob(each)]
        text += f"[[camera]]\nnumber = {number}\ncalibration = {json.dumps(files)}\n"
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"
