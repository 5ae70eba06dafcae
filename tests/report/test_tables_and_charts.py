import base64
import csv
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandas as pd
import polars as pl
import pytest
from pytest import approx

from microsim import Chart, MicrosimError, Table
from microsim.report.names import file_stems

LABELS = ["<script>alert(1)</script>", "=1+1", "$5 to $6 & 50%", r"\input{x}_#^~", "_hidden", '[é] £, "q"']


class Cells(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def labelled():
    return Table(LABELS[0], {LABELS[2]: LABELS, "estimate": [-1.5] * 6}, note=LABELS[3])


def test_labels_stay_text_in_html():
    cells = Cells(labelled()._repr_html_())
    assert set(LABELS) <= set(cells.texts)
    assert cells.tags == {"p", "strong", "table", "thead", "tbody", "tr", "th", "td"}


def test_labels_stay_text_in_csv_and_numbers_stay_numbers(tmp_path):
    labelled().save(tmp_path / "table.csv")
    with open(tmp_path / "table.csv", encoding="utf-8") as file:
        rows = list(csv.reader(file))[1:]
    assert [row[0] for row in rows] == [f"'{label}" if label == "=1+1" else label for label in LABELS]
    assert {row[1] for row in rows} == {"-1.5"}


def test_labels_stay_text_in_latex(tmp_path):
    labelled().save(tmp_path / "table.tex")
    latex = (tmp_path / "table.tex").read_text(encoding="utf-8")
    assert r"\$5 to \$6 \& 50\% & $-$1.500 \\" in latex
    assert r"\textbackslash{}input\{x\}\_\#\textasciicircum{}\textasciitilde{} &" in latex
    assert "\n{[}é]" in latex and r"\input" not in latex
    assert {len(re.findall(r"(?<!\\)&", line)) for line in latex.splitlines() if line.endswith("\\\\")} == {1}


def test_labels_cannot_steer_a_terminal():
    assert "\x1b" not in repr(Table("\x1b[2J", {"a": ["\x1b[31m\nred"]}, "\x1b[0m"))


def test_errors_stand_in_brackets_and_digits_suit_each_figure():
    frame = pl.DataFrame(
        {
            "statistic": ["pounds", "rate", "none"],
            "estimate": [12345.678, 0.65432, None],
            "standard_error": [56.7, 0.0123, None],
            "observations": [9, 9, 0],
        }
    )
    rows = [line.split() for line in repr(Table("Title", frame)).splitlines()[3:]]
    assert rows == [["pounds", "12,346", "(57)"], ["rate", "0.654", "(0.012)"], ["none"]]


def test_a_published_figure_is_not_rounded():
    assert repr(Table("Title", {"published": [0.05, -0.0005]})).split()[-2:] == ["0.0500", "-0.0005"]


def test_awkward_frames_are_shown_and_saved(tmp_path):
    frames = [
        pl.DataFrame(),
        pl.DataFrame(schema={"estimate": float, "standard_error": float}),
        {"x": [float("inf"), float("nan"), 1e300, 1e-9], "x_error": [float("inf"), 0.0, None, 1e-12]},
        [{"ages": [20, 30], "flag": True}, {"ages": [40], "flag": None}],
        pd.DataFrame({"share": [0.5]}, index=pd.Index(["a"], name="group")),
    ]
    for frame in frames:
        table = Table("Title", frame)
        assert repr(table).startswith("Title") and "nan" not in table._repr_html_()
        table.save(tmp_path / "table.tex")
        table.save(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == "group,share\na,0.5\n"


def test_a_chart_draws_its_figures_and_keeps_labels_as_text(tmp_path):
    frame = pl.DataFrame({"group": LABELS * 2, "age": [31] * 6 + [30] * 6, "estimate": [2.0] * 6 + [1.0] * 6})
    chart = Chart(LABELS[0], frame.with_columns(standard_error=0.5), by="group", unit=r"$\oops$")
    axes = chart.figure.axes[0]
    assert axes.lines[0].get_xydata().tolist() == [[30, 1], [31, 2]]
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == approx((1 - 0.98, 2 + 0.98))
    html = chart._repr_html_()
    picture = ElementTree.fromstring(base64.b64decode(re.search('base64,([^"]+)', html)[1]))
    assert {*LABELS, r"$\oops$"} <= set(picture.itertext())
    assert "script" not in Cells(html).tags
    for name, start in (("chart.png", b"\x89PNG"), ("chart.pdf", b"%PDF")):
        chart.save(tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)


def test_bars_keep_their_order_and_lengths():
    chart = Chart(
        "Parts", {"factor": ["wages", "schooling"], "part": [-1, 3]}, x="factor", y="part", kind="bar"
    )
    axes = chart.figure.axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["wages", "schooling"]
    assert [bar.get_width() for bar in axes.patches] == [-1, 3]


def test_mistakes_are_named(tmp_path):
    with pytest.raises(MicrosimError, match="Did you mean 'hours'"):
        Chart("Hours", {"age": [1], "hours": [2]}, y="hour")
    with pytest.raises(MicrosimError, match="title first"):
        Table(pl.DataFrame(), "Title")
    with pytest.raises(MicrosimError, match=r"\.csv or \.tex"):
        labelled().save(tmp_path / "table.xlsx")


def test_titles_give_plain_and_distinct_file_names():
    titles = ["../Gain, €", "GAIN", "Ménages", "日本", "", "CON", "gain 2"]
    assert file_stems(titles) == ["gain", "gain_2", "menages", "untitled", "untitled_2", "con_2", "gain_2_2"]
