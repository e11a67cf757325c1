"""Print one line for each thing that is wrong.

Exit status: 0 if all is well; 1 for warnings; 2 if an instrument is not working or nothing answers.
"""

import json
from typing import Any

from pixelyard.drivers.ipc import finder
from pixelyard.drivers.ipc.reports import HEALTH_STATES
from pixelyard.tools.arguments import Parser


def problem_line(problem: dict[str, Any]) -> str:
    level = "failure" if problem["is_failure"] else "warning"
    return f"{level}: {problem['subject']}: {problem['text']}"


def main(arguments: list[str]) -> int:
    parser = Parser("health", __doc__, "--name lab")
    parser.add_name()
    parser.add_argument("--json", action="store_true", help="print JSON")
    options = parser.parse_args(arguments)
    health = finder.health(options.name)
    if options.json:
        print(json.dumps(health, indent=2))
    else:
        for problem in health["problems"]:
            print(problem_line(problem))
    return HEALTH_STATES.index(health["state"])
