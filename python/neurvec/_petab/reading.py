"""Opens a problem's YAML file, refuses what we lack, and has the petab library read the rest."""

import os
from typing import Any

from .._installation import optional
from ..errors import InputError
from .tables import Problem

yaml = optional("petab.v1.yaml", "petab")


def _models_of(description: dict[str, Any], version: int) -> list[dict[str, Any]]:
    if version == 1:
        return [
            {"location": name} for part in description.get("problems") or () for name in part.get("sbml_files") or ()
        ]
    return list((description.get("model_files") or {}).values())


def _refuse_unsupported(description: dict[str, Any], version: int) -> None:
    for name, extension in (description.get("extensions") or {}).items():
        if not isinstance(extension, dict) or extension.get("required", True):
            raise InputError(f"it needs the extension {name}, which is not supported. Give a problem without it")
    models = _models_of(description, version)
    if len(models) > 1 or len(description.get("problems") or ()) > 1:
        raise InputError("problems with several models are not supported. Join the models, or fit each apart")
    if not models:
        raise InputError("it names no model. Give it one in SBML")
    if (language := str(models[0].get("language", "sbml"))).lower() != "sbml":
        raise InputError(f"models in {language} are not supported. Export the model as SBML")


def _read(path: str) -> Problem:
    description = yaml.load_yaml(path)
    if not isinstance(description, dict) or "format_version" not in description:
        raise InputError("it has no format_version. Give the YAML file of a PEtab problem")
    version = str(description["format_version"]).partition(".")[0]
    if version not in ("1", "2"):
        raise InputError(f"PEtab version {description['format_version']} is not supported. Give version 1 or 2")
    _refuse_unsupported(description, int(version))
    model = os.path.join(os.path.dirname(path), _models_of(description, int(version))[0]["location"])
    if version == "1":
        from .version_1 import read_tables
    else:
        from .version_2 import read_tables
    return read_tables(path, description, model)


def read(path: str) -> Problem:
    try:
        return _read(os.path.abspath(path))
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"cannot read {error.filename or 'a file'}: {error.strerror or error}. Check its name"
        ) from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # the library raises all kinds
        what = f"a table has no {error}" if isinstance(error, KeyError) else " ".join(str(error).split())[:400]
        raise InputError(f"it is not valid PEtab: {what}. `petablint` lists its faults") from None
