import os
import re
import subprocess
import sys
from pathlib import Path

from astropy.table import Table

import apobin

PAGE = (Path(__file__).parents[1] / "docs/guide.md").read_text()


def test_the_guide_runs_on_public_names(shared, tmp_path):
    shell, python = (re.findall(rf"```{kind}\n(.*?)```", PAGE, re.DOTALL) for kind in ("sh", "python"))
    code = "\n".join(python)
    assert set(re.findall(r"apobin\.(\w+)", code)) <= set(apobin.__all__)
    assert not re.search(r"\._|from apobin", code)
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "APOBIN_MODEL": str(shared / "published-model"), "MPLBACKEND": "agg"}
    for command in (["sh", "-ec", "\n".join(shell)], [sys.executable, "-P", "-c", code]):
        subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert all(
        (tmp_path / name).read_bytes().startswith(b"%PDF")
        for name in ("plots/SIM3-000001-evidence.pdf", "mass-ratios.pdf")
    )
    table = Table.read(tmp_path / "tables/sb2.mrt", format="ascii.mrt")
    assert len(table) >= 5
    assert (table["delta_mag"] > 0.4).all()
    assert (tmp_path / "paper/SIM3-000001.tex").exists() and (tmp_path / "site/colour-magnitude.png").exists()


def test_every_link_in_the_manual_leads_somewhere():
    root, broken = Path(__file__).parents[1], []
    for page in (*root.glob("*.md"), *root.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if target.exists() else None
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings or ()]
            broken += [f"{page.name}: {name}#{anchor}"] * (headings is None or anchor not in ["", *anchors])
    assert broken == []
