"""MkDocs hooks: pages from outside docs/, and equations that need no script or network."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
# Where each file from outside docs/ goes in the site.
MOVED = {
    "README.md": "index.md",
    "data/README.md": "data.md",
    "CHANGELOG.md": "changelog.md",
    "LICENSE": "LICENSE.txt",
} | {f"notebooks/{path.name}": f"notebooks/{path.name}" for path in ROOT.glob("notebooks/*.ipynb")}


def on_files(files, config):
    for source, target in MOVED.items():
        files.append(File.generated(config, target, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown, page, **_):
    def moved(link):
        source = (Path(page.file.abs_src_path).parent / link[1]).resolve().relative_to(ROOT.resolve())
        target = MOVED.get(source.as_posix(), source.as_posix().removeprefix("docs/"))
        return "](" + "../" * page.file.src_uri.count("/") + target

    def equation(fence):
        return f'<div style="overflow-x: auto; padding: 0.4em">{convert(fence[1], display="block")}</div>'

    markdown = re.sub(r"\]\((?!https?:)([^)#]+)", moved, markdown)
    return re.sub(r"```math\n(.*?)\n```", equation, markdown, flags=re.DOTALL)
