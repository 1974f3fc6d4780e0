"""The figures that a site's page shows."""

from tests.needs import ROOT


def table_under(page, heading):
    """The first table after the heading: each row's first cell, and its other cells."""
    section = (ROOT / "docs/sites" / page).read_text().split(f"# {heading}\n")[1]
    lines = section[section.index("\n|") :].split("\n\n")[0].strip().splitlines()
    rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines[2:])
    return {label: cells for label, *cells in rows}


def number(text):
    return float(text.replace(",", "").replace("−", "-"))
