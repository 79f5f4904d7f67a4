"""Writes PEtab problems around the model of fit_problems.py."""

import json
from pathlib import Path

from sbml_files import compartment, document, parameter, reaction, species

ELEMENTS = [
    compartment("cell", 2),
    species("G", "cell", None, 10),
    species("B", "cell", None, 0),
    *(parameter(name, value) for name, value in {"a": 2, "b": 0.5, "feed": 0}.items()),
    reaction("feeding", [], ["G"], "cell*feed"),
    reaction("uptake", ["G"], ["B"], "cell*a*G"),
    reaction("clearance", ["B"], [], "cell*b*B"),
]
FIRST = {
    "parameter": """parameterId parameterScale lowerBound upperBound nominalValue estimate
        a log10 0.01 100 1.7 1
        b lin 0.01 100 0.6 1""",
    "observable": "observableId observableFormula noiseFormula\n level B 0.5",
    "condition": "conditionId\n plain",
    "measurement": "observableId simulationConditionId time measurement\n level plain 1 5",
}
SECOND = {
    "parameter": "parameterId lowerBound upperBound nominalValue estimate\n a 0.01 100 1.7 true\n b 0.01 100 0.6 true",
    "observable": FIRST["observable"],
    "measurement": "observableId experimentId time measurement\n level - 1 5",
}


def write(version, elements=ELEMENTS, entries=None, **tables):
    """In a table, blanks part the cells, and a dash is an empty one."""
    files = {}
    for kind, text in ((FIRST if version == 1 else SECOND) | tables).items():
        rows = ("\t".join("" if cell == "-" else cell for cell in line.split()) for line in text.splitlines())
        Path(f"{kind}s.tsv").write_text("\n".join(rows) + "\n")
        files[f"{kind}_files"] = [f"{kind}s.tsv"]
    Path("model.xml").write_text(document(*elements))
    if version == 1:
        first = files.pop("parameter_files")[0]
        files = {"format_version": 1, "parameter_file": first, "problems": [files | {"sbml_files": ["model.xml"]}]}
    else:
        files |= {"format_version": "2.0.0", "model_files": {"own": {"language": "sbml", "location": "model.xml"}}}
    Path("problem.yaml").write_text(json.dumps(files | (entries or {})))
    return "problem.yaml"
