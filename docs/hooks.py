"""For MkDocs: the README is the front page, and the files that the manual links to outside docs/ come along."""

from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    for file in [
        ROOT / "LICENSE",
        ROOT / "CONTRIBUTING.md",
        *ROOT.glob("examples/*.*"),
        *ROOT.glob("conf/**/*.yaml"),
    ] + [*ROOT.glob("benchmarks/results/*.csv")]:
        name = file.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, content=file.read_text("utf-8").replace("](docs/", "](")))
    files.append(
        File.generated(config, "index.md", content=(ROOT / "README.md").read_text("utf-8").replace("](docs/", "]("))
    )
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("](../README.md", "](index.md").replace("](../", "](")
