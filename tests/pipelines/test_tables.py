import re

import numpy as np
import pytest

from pipelines import tables


@pytest.fixture
def root(tmp_path):
    (tmp_path / "docs").mkdir()
    marked = "<!-- table: {0} -->\nold {0}\n<!-- end of table -->\n"
    (tmp_path / "README.md").write_text(marked.format("errors"))
    (tmp_path / "docs/page.md").write_text(
        f"Before\n{marked.format('errors')}Between\n{marked.format('speed')}"
    )
    return tmp_path


def printed(root, capsys, name):
    tables.docs_table(name, [{"cell": r"a\1", "RMSE": "0.5"}, {"cell": "b"}])
    (root / "output.txt").write_text(f"Progress\n{capsys.readouterr().out}Done\n")
    return [root / "output.txt"]


def test_a_printed_table_replaces_each_copy_and_nothing_else(root, capsys):
    tables.copy_tables(printed(root, capsys, "errors"), root)
    rows = "| cell | RMSE |\n|---|---|\n| a\\1 | 0.5 |\n| b | |"
    new = f"<!-- table: errors -->\n\n{rows}\n\n<!-- end of table -->\n"
    assert (root / "README.md").read_text() == new
    assert (
        (root / "docs/page.md")
        .read_text()
        .startswith(f"Before\n{new}Between\n<!-- table: speed -->\nold speed")
    )


def test_a_table_that_no_page_shows_is_refused(root, capsys):
    with pytest.raises(ValueError, match="markers for the table lost"):
        tables.copy_tables(printed(root, capsys, "lost"), root)


def test_every_marked_table_is_filled_and_has_a_study():
    source = "".join(path.read_text("utf-8") for path in (tables.ROOT / "pipelines").rglob("*.py"))
    marked = [
        found for page in tables.pages() for found in tables.MARKED_TABLE.finditer(page.read_text("utf-8"))
    ]
    assert [found[1] for found in marked if f'"{found[1]}"' not in source or "|---|" not in found[0]] == []
    assert set(re.findall(r'docs_table\(\s*"([\w-]+)"', source)) <= {found[1] for found in marked}


def test_numbers_are_rounded_for_reading():
    assert [tables.significant(x, 2) for x in (18_449.0, 9.96, 0.0811, np.nan)] == [
        "18,000",
        "10",
        "0.081",
        "",
    ]
    assert [tables.scientific(x, 3) for x in (1.9185e-4, 1.0013)] == ["1.92e-4", "1.00e0"]
