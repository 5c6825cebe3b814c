"""For MkDocs: the README is the front page, and the files that the manual links to outside docs/ come along."""

from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    linked = (
        "LICENSE",
        "CONTRIBUTING.md",
        "CHANGELOG.md",
        "examples/*.*",
        "conf/**/*.yaml",
        "benchmarks/results/*.csv",
    )
    for file in [file for pattern in linked for file in ROOT.glob(pattern)]:
        name = file.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, content=file.read_text("utf-8").replace("](docs/", "](")))
    files.append(
        File.generated(config, "index.md", content=(ROOT / "README.md").read_text("utf-8").replace("](docs/", "]("))
    )
    return files


def on_page_markdown(markdown, page, **_):
    """A link that leaves docs/ goes up one level less, since its target now lies at the top of the site."""
    to_top = "](" + "../" * page.file.src_uri.count("/")
    return markdown.replace(f"{to_top}../README.md", f"{to_top}index.md").replace(f"{to_top}../", to_top)
