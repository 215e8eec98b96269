"""What the parser accepts, what it tells of a formula, and how it refuses the rest."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polya_cli import InputError
from polya_cli.formula.parser import MAX_DEPTH, MAX_LENGTH, parse_formula


@pytest.mark.parametrize(
    ("text", "traits"),
    [
        ("degree * beds", ""),
        (2, ""),
        ("top(random(), 3)", "is_random"),
        ('column("exposure")', ""),
        ("degree\n * step", "uses_state"),
        ("rival_last_offer", "uses_state"),
        ("rival_offer", "uses_state responds"),
        ("draws_rival", "uses_state sees_draw"),
    ],
)
def test_a_formula_tells_what_it_needs(text, traits):
    formula = parse_formula(text, use="policy")
    found = [trait for trait in ("uses_state", "responds", "sees_draw", "is_random") if getattr(formula, trait)]
    assert found == traits.split()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("degree.real", "not allowed"),
        ("1 + degree[0]", r"character 5: `degree\[0\]` is not allowed"),
        ("degree.sum()", "by its name alone"),
        ("print(1)", "no function 'print'"),
        ("neighbors(own)", "Did you mean 'neighbours'"),
        *((text, "not allowed") for text in ("lambda: 1", "[1]", "f'{N}'", "(x := 1)", "None", "1j", "abs(*x)")),
        ("degree ^ 2", r"x \*\* 2"),
        ("(N > 1) & inner", "`and`"),
        ("1 if inner else 2", "where"),
        ("1,5", "comma"),
        ("where(inner", "split the formula at a comma"),
        ("2 degree", "character 3: this cannot be read"),
        ("é + é + abs()", r"character 9: write this call as abs\(x\)"),
        ("max(degree)", r"top\(x, 1\)"),
        ("top(degree, k=1)", r"top\(x, k\)"),
        ("column(beds)", "in quotes"),
        ("degree-betweenness", "degree_betweenness"),
        ("degree # hubs\n * 2", "comment"),
        ("1e999", "too large"),
        ("9" * 400, "too large"),
        ("  ", "empty"),
        (["degree"], "in quotes"),
        ("1\0", "cannot be read"),
        ("N" * (MAX_LENGTH + 1), "limit is 2,000"),
        ("-" * MAX_DEPTH + "1", "nested"),
        ("-" * 1999 + "1", "nested"),
        ("(" * 900 + "1" + ")" * 900, "nested"),
        ("0 < (0 < N < 2) < 2", "with `and`"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_syntax_is_refused_with_its_place_and_advice(text, words):
    with pytest.raises(InputError, match=words):
        parse_formula(text, use="policy")


@pytest.mark.parametrize(
    ("text", "use", "words"),
    [
        ("1 + exposure", "amounts", "character 5: these amounts are fixed"),
        ("rival_offer", "delta", "only a policy"),
        ("draws_rival", "measure", "only a policy"),
    ],
)
def test_each_use_allows_its_own_names(text, use, words):
    with pytest.raises(InputError, match=words):
        parse_formula(text, use=use)


@pytest.mark.parametrize("constants", [{"degree": 1}, {"log": 1}, {"a b": 1}, {"t": [1]}, {"t": float("nan")}, [1]])
def test_bad_constants_are_refused(constants):
    with pytest.raises(InputError, match=r"constant|`with`"):
        parse_formula("1", constants)


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([*"()[]{}.,:+-*/<>=!'\"\\ 1eNé\ud800", "top", "not ", " if "]), max_size=8).map("".join)
)
def test_any_text_is_parsed_or_refused_as_input(text):
    with suppress(InputError):
        assert parse_formula(text).text == text.strip()
