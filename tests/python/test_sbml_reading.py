"""What `from_sbml` makes of formulas and names, and what it refuses. Nothing here compiles a kernel."""

import gzip
import json
import math
import os
import re
from pathlib import Path

import pytest
import sbml_files as files
from conftest import run_script
from sbml_files import (
    compartment,
    document,
    equals,
    event,
    function,
    grows,
    parameter,
    reaction,
    species,
    tag,
    variable,
)

import neurvec

X, Y = 0.3, 2.5


def values_of(config, expressions, **point):
    configuration = neurvec._native.Configuration.from_dict(config)
    return configuration.evaluate(expressions, [{"t": 4, **point}])


def applied(name, *operands):
    return f"<apply><{name}/>{''.join(operands)}</apply>"


NUMBERS = {number: f"<cn>{number}</cn>" for number in range(9)}
FORMULAS = {
    **{f"{name}(x)": getattr(math, name)(X) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp")},
    **{f"arc{name}(x)": getattr(math, "a" + name)(X) for name in ("sin", "cos", "tan", "sinh", "tanh")},
    "arccosh(y)": math.acosh(Y),
    "sec(x) + 10*csc(x) + 100*cot(x)": 1 / math.cos(X) + 10 / math.sin(X) + 100 / math.tan(X),
    "sech(x) + 10*csch(x) + 100*coth(x)": 1 / math.cosh(X) + 10 / math.sinh(X) + 100 / math.tanh(X),
    "sec(arcsec(y)) + 10*csc(arccsc(y)) + 100*cot(arccot(-y))": -89 * Y,
    "sech(arcsech(x)) + 10*csch(arccsch(-y)) + 100*coth(arccoth(y))": X + 90 * Y,
    "ln(y) + 10*log(2, y)": math.log(Y) + 10 * math.log2(Y),
    "floor(log10(400*y))": 3,
    "sqrt(y) + root(4, y)": Y**0.5 + Y**0.25,
    "root(3, -3.2*y)": -2,
    "abs(-x) + floor(-y) + 10*ceil(y)": X + 27,
    "factorial(2*y) + factorial(0)": 121,
    "factorial(y)": math.nan,
    "x - (y - x) - -x": 3 * X - Y,
    "x/(y*x)/(y/x)": X / Y**2,
    "(-y)^2 - y^-x + (y^2)^x + y^(2^x)": Y**2 - Y**-X + Y ** (2 * X) + Y ** (2**X),
    "quotient(-7, y) + 10*quotient(7, y)": 18,
    "rem(-7, y) + 10*rem(7, -y)": 18,
    "min(y, x, 1) + 10*max(x, y, 1) + max(x)": 2 * X + 10 * Y,
    "lt(x, 1, y) + 2*lt(x, y, 1) + 4*geq(y, y, x) + 8*eq(x, x, y) + 16*neq(x, y)": 21,
    "xor(true, x < y, y > 0) + 2*xor(true, true) + 4*implies(x > y, false) + 8*implies(true, x > y)": 5,
    "((x < y) == (y > 9)) + 2*!(x > y) + 4*(x && y) + 8*(false || x > y)": 6,
    "piecewise(1, x > y, 2, x < y, 3) + piecewise(10, false, 20)": 22,
    "piecewise(x > 1, x > y, x < 1)": 1,
    "piecewise(1, x > y)": math.nan,
    "piecewise(1, x < y, NaN)": 1,
    "pi + exponentiale + time": math.pi + math.e + 4,
    "avogadro": 6.02214179e23,
    "-INF": -math.inf,
    "x/0": math.inf,
    "twice(twice(x, y), 1) + nothing()": 4 * X + 2 * Y + 8,
    "rateOf(x) + rateOf(z)": 3 * Y,
    '<cn type="e-notation"> 1.1 <sep/> -5 </cn>': 1.1e-5,
    '<cn type="rational"> -1 <sep/> 3 </cn>': -1 / 3,
    applied("plus", applied("plus"), applied("times"), applied("plus", NUMBERS[4]), applied("times", NUMBERS[8])): 13,
    applied("minus", applied("and"), applied("plus", applied("or"), applied("xor"))): 1,
    applied("plus", applied("root", NUMBERS[4]), applied("log", NUMBERS[1])): 2,
}


def test_all_of_mathml_has_its_value():
    names = [f"value{index}" for index in range(len(FORMULAS))]
    text = document(
        function("twice", "y, x, 2*y + x"),
        function("nothing", "7"),
        *(parameter("x", X), parameter("y", Y), variable("z", 0), grows("z", "3*y")),
        *map(variable, names),
        *map(equals, names, FORMULAS),
    )
    found = dict(zip(FORMULAS, values_of(neurvec.from_sbml(text), names, z=0), strict=True))
    assert found == pytest.approx(FORMULAS, rel=1e-14, nan_ok=True)


def test_a_species_below_zero_counts_as_zero_only_where_its_power_has_no_value():
    formulas = {
        "S^1.5": 0,
        "sqrt(2e-9*S)": 0,
        "root(4, S)": 0,
        "(S/k)^k": 0,
        "S^n": -1 / 64,
        "S^3": -1 / 64,
        "(S - k)^k": math.nan,
        "x^k": math.nan,
    }
    names = [f"value{index}" for index in range(len(formulas))]
    text = document(
        *(compartment("cell"), species("S", "cell", 1), parameter("k", 2.5), parameter("n", 3), parameter("x", -1)),
        *map(variable, names),
        *map(equals, names, formulas),
    )
    found = values_of(neurvec.from_sbml(text), names, S=-0.25)
    assert found == pytest.approx(list(formulas.values()), nan_ok=True)


def test_long_and_deep_formulas_are_split_and_nested_functions_do_not_explode():
    doubling = [function(f"f{level}", f"x, f{level - 1}(x) + f{level - 1}(x)") for level in range(1, 13)]
    text = document(
        *(function("f0", "x, x"), *doubling, parameter("x", 0.5), *map(variable, "abc")),
        equals("a", applied("plus", *["<ci>x</ci>"] * 6000)),
        equals("b", "-(1 + " * 300 + "x" + ")" * 300),
        equals("c", "f12(x)"),
    )
    config = neurvec.from_sbml(text)
    assert values_of(config, ["a", "b", "c"]) == [3000, 0.5, 2048]
    assert len(json.dumps(config)) < 50_000


def test_names_are_kept_unless_they_are_ours():
    taken = ["t", "pi", "trajectory", "if", "not", "infinity", "t_", "T", "time", "exp", "x" * 150]
    text = document(
        *(parameter(name, 2**power) for power, name in enumerate(taken)),
        compartment("cell", 4),
        species("S", "cell", 8, name="Cyclin &quot;B&quot; */ #"),
        parameter("J_k", 5),
        reaction("J", ["S"], [], "k*J_k*S", own={"k": 3}),
        variable("total"),
        equals("total", " + ".join(f"{{{name}}}" for name in taken) + " + time*10000"),
    )
    config = neurvec.from_sbml(text, ["t", "pi", "total", "J", 'Cyclin "B" */ #', '[Cyclin "B" */ #]', "[cell]"])
    assert {"t_", "T", "time", "exp", "cell", "J_k"} < set(config["system"]["parameters"])
    expressions = [
        item if isinstance(item, str) else next(iter(item.values())) for item in config["simulate"]["outputs"]
    ]
    assert values_of(config, expressions, S=8) == [1, 2, 42047, 30, 8, 2, 4]


def test_level_2_has_formulas_for_stoichiometry_and_compartments_without_size():
    varying = tag("speciesReference", tag("stoichiometryMath", files.math("1 + time")), species="B")
    text = document(
        *(compartment("cell", 2), compartment("point", None, spatialDimensions=0)),
        *(species("A", "cell", None, 3), species("B", "point", 5), parameter("k", 100)),
        reaction("J", ["A", "A"], [varying, "A"], "k*A*B", own={"k": 0.5}, level=2),
        level=2,
        version=4,
    )
    config = neurvec.from_sbml(text)
    assert config["simulate"]["outputs"] == ["[A]", "B"] and config["initial"] == {"A": "3*cell", "B": 5}
    assert values_of(config, list(config["system"]["equations"].values()), A=6, B=5) == [-7.5, 37.5]


BASE = (compartment("cell"), species("S", "cell", 1), variable("x", 1))
PACKAGE = 'xmlns:{0}="http://www.sbml.org/sbml/level3/version1/{0}/version1" {0}:required="{1}"'
REFUSED = {
    "line 11: algebraic rules": document(*BASE, tag("algebraicRule", files.math("x - 1"))),
    "'J' is fast": document(*BASE, reaction("J", ["S"], [], "S", fast=True), version=1),
    "'dose' has a delay": document(*BASE, event("dose", "time > 1", {"x": "2"}, tag("delay", files.math("x")))),
    "'dose' has a priority": document(*BASE, event("dose", "S > 1", {"x": "2"}, tag("priority", files.math("1")))),
    "function delay": document(*BASE, grows("x", "delay(x, 1)")),
    "package comp": document(*BASE, head=PACKAGE.format("comp", "true"), version=1).replace(
        "</model>",
        '</model><comp:listOfModelDefinitions><comp:modelDefinition id="part"/></comp:listOfModelDefinitions>',
    ),
    "package novel": document(*BASE, head=PACKAGE.format("novel", "true")),
    "parameter 'k' has no value": document(*BASE, parameter("k"), grows("x", "k")),
    "steps over ==": document(*BASE, grows("x", "1"), event("hit", "x == 2", {"S": "0"})),
    "libSBML says:\nline 11: .*'absent'": document(*BASE, grows("x", "absent")),
    "libSBML says:\nline 9: ": document(*BASE).replace('<parameter id="x"', '<parameter id="x; system()"'),
    "libSBML says:\nline 5: Element tag mismatch": document(*BASE).replace("</compartment>", ""),
    "libSBML says:\nline 2: ": '<?xml version="1.0" encoding="UTF-8"?>\n<html></html>',
    "libSBML says": '{"system": {}}',
}


@pytest.mark.parametrize("reason", REFUSED)
def test_what_is_unsupported_or_invalid_is_refused_by_name(reason):
    Path("model.xml").write_text(REFUSED[reason])
    with pytest.raises(neurvec.InputError, match=re.compile(f"^model.xml: .*{reason}", re.DOTALL)):
        neurvec.from_sbml("model.xml")


def test_wrong_arguments_are_refused():
    text = document(*BASE)
    for reason, arguments, options in [
        ("No such file", ["absent.xml"], {}),
        ("Is a directory", ["."], {}),
        ("must be the path", [3], {}),
        (r"unknown name \"\[s2\]\"", [text, ["[s2]"]], {}),
        ("list of names", [text, [1]], {}),
        ("positive number", [text], {"duration": math.nan}),
        ("whole number", [text], {"steps": 0.5}),
    ]:
        with pytest.raises(neurvec.InputError, match=reason):
            neurvec.from_sbml(*arguments, **options)
    with pytest.raises(neurvec.InputError, match="neurvec-sbml"):
        neurvec.simulate("model.xml")


def test_what_is_assumed_or_left_unchecked_is_said():
    text = document(
        *(compartment("cell", None), compartment("unused", None), species("S", "cell"), parameter("idle")),
        *(reaction("J", ["S"], [], None), tag("constraint", files.math("S < 1"))),
    )
    with pytest.warns(neurvec.NeurvecWarning) as caught:
        neurvec.from_sbml(text)
    (message,) = (str(warning.message) for warning in caught)
    assert all(
        part in message for part in ("'cell' has no size", "'S' has no initial", "'J' has no kinetic", "constraint")
    )
    assert "unused" not in message and "idle" not in message


def test_what_changes_nothing_is_accepted_in_any_file():
    prompt = event("dose", "time >= 1", {"x": "2"}, tag("delay", files.math("0")))
    text = document(*BASE, prompt, "<rateRule variable='x'></rateRule>", head=PACKAGE.format("novel", "false"))
    expected = neurvec.from_sbml(text)
    assert expected["system"]["events"] == [{"name": "dose", "when": "t >= 1", "set": {"x": 2}}]
    for name, content in {
        "windows.xml": b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode(),
        "bare.sbml": text.partition("\n")[2].encode(),
        "packed.xml.gz": gzip.compress(text.encode()),
        "modèle 1.xml": text.encode(),
        os.fsdecode(b"\xff.xml"): text.encode(),
    }.items():
        Path(name).write_bytes(content)
        assert neurvec.from_sbml(Path(name)) == expected


def test_the_extra_is_named_if_it_is_missing():
    script = (
        "import sys; assert 'libsbml' not in sys.modules; sys.modules['libsbml'] = None; neurvec.from_sbml('a.xml')"
    )
    assert "pip install 'neurvec[sbml]'" in run_script(script, status=1).stderr


@pytest.mark.parametrize("package", ["comp", "qual"])
def test_a_required_package_that_is_never_used_changes_nothing(package):
    declared = document(*BASE, grows("x", "1"), head=PACKAGE.format(package, "true"), version=1)
    assert neurvec.from_sbml(declared) == neurvec.from_sbml(document(*BASE, grows("x", "1"), version=1))
