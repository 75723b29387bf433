import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator import InputError
from estimator.model.expressions import names_in, parse_constant, parse_expression
from estimator.model.numeric import Formulas


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 + 3 * 4", 14), ("2^3^2", 512), ("-2^2", -4), ("2^-1", 0.5), ("2 ** 3 * 2", 16), ("1/60", 1 / 60),
        ("8 / 4 / 2", 1), ("1e-3 + .5", 0.501), ("log(2)", math.log(2)), ("max(1, 2, 3) − 1", 2), ("3²", 9),
    ],
)  # fmt: skip
def test_arithmetic_follows_the_usual_rules(text, value):
    assert parse_constant(text, "here") == pytest.approx(value)


@pytest.mark.parametrize(
    "name", ["S", "E", "I", "N", "O", "pi", "beta", "gamma", "lambda", "β", "numpy", "x_0", "if"]
)
def test_names_that_libraries_claim_are_plain_names(name):
    assert Formulas([parse_expression(f"{name}^2 + exp(0 * other)", "here")])({name: 3.0}, 1)[0, 0] == 10


def test_the_micro_sign_is_mu():
    assert names_in(parse_expression("\u00b5 + \u03bc", "here")) == {"\u03bc"}


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "open(x)",
        "x.real",
        "x[0]",
        "lambda: 1",
        "x if y else z",
        "a; b",
        "2 x",
        "(a",
        "",
        "1/0",
        "sqrt(-1)",
        "9^9^9",
        "((9 * x)^99)^99",
        "1e999",
        "0,5",
        "exp(1, 2)",
        "exp(exp(exp(99)))",
        "(" * 500 + "x" + ")" * 500,
        "x+" * 5000 + "x",
    ],
)
def test_code_and_runaway_arithmetic_are_refused(text):
    with pytest.raises(InputError, match=r"^here: cannot read"):
        parse_expression(text, "here")


@given(
    st.lists(st.sampled_from([*"xy+-*/^(),. 0129", "exp(", "log(", "max(", "sqrt(", "1e9"]), max_size=14).map(
        "".join
    )
)
def test_any_text_gives_an_expression_or_an_input_error(text):
    try:
        assert names_in(parse_expression(text, "here")) <= {
            text[i:j] for i in range(len(text)) for j in range(len(text) + 1)
        }
    except InputError as error:
        assert error.place == "here"
