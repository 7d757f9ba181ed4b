import math

import pytest

from bayesrate.output import words


def test_text_gives_the_model_the_base_and_the_parameters(boxcox_fit):
    text = repr(boxcox_fit)
    assert text.startswith("Fit of CellModel(")
    assert "territory = 8" in text
    assert f"{boxcox_fit.parameters()['mean']['base_rate']:.2f}" in text
    assert text.isascii()


def test_problems_come_first(awkward_fit):
    assert repr(awkward_fit).startswith(f"Warning: {awkward_fit.diagnostics().problems[0]}")
    html = awkward_fit._repr_html_()
    assert html.index("Warning") < html.index("Fit of")


def test_html_escapes_levels(awkward_fit, awkward_book):
    book = awkward_book.assign(area="<script>")
    model = type(awkward_fit.model)(["area"], claims="claims", exposure="exposure")
    html = model.sample_prior(book, 1, 20)._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html
    assert "priors alone" in html


@pytest.mark.parametrize(
    ("got", "wanted"),
    [
        (words.amount(1234567.8), "1,234,568"),
        (words.amount(0.08912), "0.0891"),
        (words.amount(-0.001, 2), "0.00"),
        (words.amount(math.nan), "–"),
        (words.percent(0.034, signed=True), "+3.4%"),
        (words.chance(0.9999), "over 99%"),
        (words.rounded(7_423_456, 230_000), "7.42 million"),
        (words.rounded(26_448, 245), "26,400"),
        (words.rounded(120_118_703, 90_000), "120.12 million"),
        (words.rounded(0, 2), "0"),
    ],
)
def test_numbers_in_words(got, wanted):
    assert got == wanted
