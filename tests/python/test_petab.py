"""PEtab problems of both versions, written here around a model with a closed form."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import BUILD, SOURCE, close
from fit_problems import TIMES, body, differences, gut, normal
from petab_files import ELEMENTS, FIRST, SECOND, write
from sbml_files import math as mathml
from sbml_files import reaction, tag
from scipy import stats

import neurvec

pytest.importorskip("petab", reason="the petab library needs Python 3.11")


def check(problem, expected, priors=False):
    objective = neurvec.Objective(json.loads(json.dumps(neurvec.from_petab(problem), allow_nan=False)))
    value, gradient = objective.value_and_gradient(objective.nominal, priors)
    close(value, expected(**objective.values(objective.nominal)), 1e-5)
    close(gradient, differences(lambda x: expected(**objective.values(x)), objective.nominal), 1e-4)
    return objective


def test_version_1_with_conditions_placeholders_scales_and_a_preequilibration():
    problem = write(
        1,
        parameter=FIRST["parameter"]
        + "\n gain log 0.1 10 1.5 1\n sd log10 0.1 10 0.4 1\n basal lin 0 9 3 1\n dose lin 0 9 4 0",
        observable="""observableId observableFormula noiseFormula observableTransformation noiseDistribution
            level observableParameter1_level*B+observableParameter2_level noiseParameter1_level - -
            left G sd log10 laplace""",
        condition="conditionId G feed\n high 20 -\n low dose 0\n rest NaN basal\n starved NaN NaN",
        measurement="observableId preequilibrationConditionId simulationConditionId time measurement"
        """ observableParameters noiseParameters
            level - high 1 15 gain;0.5 sd
            level - high 1 12 1;0 2
            left - low 0.5 1.5 - -
            level rest starved 2 3 gain;0 1
            level - rest inf 6 1;0 1""",
    )

    def expected(a, b, gain, sd, basal):
        high, starved = body(1, a, b, 20), basal / b * np.exp(-2 * b) + body(2, a, b, basal / a)
        left = stats.loglaplace.logpdf(1.5, 1 / (sd * np.log(10)), scale=gut(0.5, a, 4))
        return normal([15, 12, 3, 6], [gain * high + 0.5, high, gain * starved, basal / b], [sd, 2, 1, 1]) - left

    objective = check(problem, expected)
    assert objective.scales == ["log10", "lin", "log", "log10", "lin"]
    close(objective.bounds[[0, 2]], [[-2, 2], np.log([0.1, 10])], 1e-15)


def test_version_1_has_priors_on_the_parameter_or_on_its_scale():
    header = FIRST["parameter"].splitlines()[0] + " objectivePriorType objectivePriorParameters"
    rows = "\n a log10 1e-9 1e9 1.7 1 parameterScaleNormal 0.5;0.3\n b log 1e-99 1e9 0.6 1 laplace 50;1"

    def expected(a, b):
        return normal(5, body(1, a, b), 0.5) + normal(np.log10(a), 0.5, 0.3) - stats.laplace.logpdf(b, 50, 1)

    check(write(1, parameter=header + rows), expected, priors=True)


def test_version_2_with_periods_formulas_a_mapping_and_priors():
    problem = write(
        2,
        parameter="""parameterId lowerBound upperBound nominalValue estimate priorDistribution priorParameters
            uptake_rate 0 inf 1.7 true log-normal 0;1
            b 0.1 5.1 0.6 true - -
            basal 0 inf 3 true gamma 2;1""",
        elements=[*ELEMENTS[:-2], reaction("uptake", ["G"], ["B"], "cell*k*G", own={"k": 9}), ELEMENTS[-1]],
        mapping="petabEntityId modelEntityId\n uptake_rate uptake.k",
        observable="""observableId observableFormula noiseFormula noiseDistribution observablePlaceholders
            level gain*B 0.5 log-normal gain""",
        condition="""conditionId targetId targetValue
            rest feed basal
            stop feed 0
            boost G G+2*basal
            grow cell 4""",
        experiment="""experimentId time conditionId
            starved -inf rest
            starved 0 stop
            boosted 1 -
            boosted 2 boost
            grown 0 -
            grown 1 grow""",
        measurement="""observableId experimentId time measurement observableParameters
            level starved 2 3 1
            level boosted 3 9 basal/2
            level grown 2 4 1
            level - 1 5 2""",
    )

    def expected(uptake_k, b, basal):
        a = uptake_k
        starved = basal / b * np.exp(-2 * b) + body(2, a, b, basal / a)
        levels = [starved, basal / 2 * (body(2, a, b) + body(1, a, b, 2 * basal)), body(2, a, b), 2 * body(1, a, b)]
        priors = stats.lognorm.logpdf(a, 1) - np.log(5) + stats.gamma.logpdf(basal, 2)
        return -stats.lognorm.logpdf([3, 9, 4, 5], 0.5, scale=levels).sum() - priors

    check(problem, expected, priors=True)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("log(B,2)+log10(B)", lambda y: np.log2(y) + np.log10(y)),
        ("piecewise(B,B>1&&time<5,0)", lambda y: y),
        ("max(B,100)-abs(-B)^1.5", lambda y: 100 - y**1.5),
        ("sqrt(B)/(1+arctan(B))", lambda y: np.sqrt(y) / (1 + np.arctan(y))),
    ],
)
def test_formulas(formula, value):
    problem = write(2, observable=f"observableId observableFormula noiseFormula\n level {formula} 50")
    check(problem, lambda a, b: normal(5, value(body(1, a, b)), 50))


MEASURED = FIRST["measurement"].splitlines()[0]
DELAYED = (
    '<apply><csymbol definitionURL="http://www.sbml.org/sbml/symbols/delay">d</csymbol><ci>G</ci><cn>1</cn></apply>'
)


@pytest.mark.parametrize(
    ("version", "changes", "message"),
    [
        (2, {"entries": {"format_version": "3.0.0"}}, "version 3.0.0 is not supported"),
        (2, {"entries": {"model_files": {"own": {"language": "pysb", "location": "m.py"}}}}, "pysb are not supported"),
        (2, {"entries": {"model_files": dict.fromkeys("ab", {"location": "model.xml"})}}, "several models"),
        (2, {"entries": {"extensions": {"sciml": {"required": True}}}}, "extension sciml"),
        (2, {"entries": {"parameter_files": ["lost.tsv"]}}, "lost.tsv"),
        (2, {"measurement": SECOND["measurement"].replace("-", "lost")}, "experiment 'lost'"),
        (1, {"elements": [*ELEMENTS, tag("algebraicRule", mathml("G - B"))]}, "algebraic"),
        (1, {"elements": [*ELEMENTS, reaction("late", ["G"], [], DELAYED)]}, "delay"),
        (1, {"measurement": MEASURED + "\n lost plain 1 5"}, "'lost', which the observable table lacks"),
        (1, {"measurement": MEASURED + "\n level lost 1 5"}, "'lost', which the condition table lacks"),
        (1, {"measurement": MEASURED + " noiseParameters\n level plain 1 5 2"}, "measurement 1 has 1 noiseParameters"),
        (1, {"observable": FIRST["observable"].replace(" B ", " lost ")}, "reads 'lost'"),
        (1, {"observable": FIRST["observable"].replace("0.5", "0")}, "noise"),
        (1, {"parameter": FIRST["parameter"].replace("log10 0.01", "log10 0")}, "does not suit the lower bound 0"),
        (1, {"parameter": FIRST["parameter"] + "\n b lin 0 1 1 1"}, "listed twice|must be unique"),
    ],
)
def test_what_we_lack_and_what_is_wrong_is_refused_by_name(version, changes, message):
    with pytest.raises(neurvec.InputError, match=f"^problem.yaml: .*({message})"):
        neurvec.from_petab(write(version, **changes))


def test_the_command_writes_a_configuration_that_the_program_fits():
    rows = "".join(f"\n level plain {t} {body(t, 3, 0.25)}" for t in TIMES)
    command = [Path(sys.executable).with_name("neurvec-petab"), write(1, measurement=MEASURED + rows)]
    subprocess.run([*command, "--out", "out/problem.json"], check=True)
    done = subprocess.run([BUILD / "bin/neurvec", "fit", "out/problem.json", "--json"], check=True, capture_output=True)
    close(list(json.loads(done.stdout)["best"].values()), [3, 0.25], 1e-3)


@pytest.mark.parametrize(("shift", "status"), [(0, 0), (0.01, 1), (np.nan, 1)])
def test_the_runner_passes_only_a_case_that_gives_its_solution(shift, status):
    write(1)
    level = body(1, 1.7, 0.6)
    Path("simulations.tsv").write_text(f"simulation\n{level}\n")
    Path("problem_solution.yaml").write_text(
        f"llh: {-normal(5, level, 0.5) + shift}\nchi2: {((level - 5) / 0.5) ** 2}\n".replace("nan", ".nan")
        + "simulation_files: [simulations.tsv]\ntol_llh: 0.001\ntol_chi2: 0.001\ntol_simulations: 0.001\n"
    )
    done = subprocess.run([sys.executable, SOURCE / "scripts/petab_suite.py", "."], capture_output=True, text=True)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (status, "1 failed" if status else "1 passed")
