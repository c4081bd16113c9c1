"""MkDocs hooks that make a site of pages which are written to be read as plain Markdown."""

import inspect
import re
from importlib import import_module
from pathlib import Path
from typing import Any

import typer
from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
ELSEWHERE = {
    "README.md": "index.md",
    "data/README.md": "data.md",
}  # pages outside docs/, and their names here
REFERENCE = "<!-- reference -->"


def _in_site(path: str) -> str:
    path = path.removeprefix("../")
    return ELSEWHERE.get(path, path.removeprefix("docs/"))


def _anchor(heading: str, separator: str) -> str:
    """As GitHub makes it, so that one link serves there and here."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", separator)


def on_config(config: Any) -> None:
    config.mdx_configs["toc"] = {"slugify": _anchor}
    config.nav = [{"Overview": "index.md"}]
    for section in (ROOT / "README.md").read_text(encoding="utf-8").split("\n### ")[1:]:
        rows = re.findall(r"^\| \[(.+?)\]\((.+?)\)", section, re.MULTILINE)
        config.nav.append({section.splitlines()[0]: [{title: _in_site(path)} for title, path in rows]})


def on_files(files: Any, config: Any) -> None:
    for source, name in ELSEWHERE.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / source)))


def _source_file(link: re.Match[str]) -> str:
    """The site holds no code, so a link to it becomes its name. A broken one stays, to fail the build."""
    return f"{link[1]} (`{link[2]}`)" if (ROOT / link[2]).exists() else link[0]


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = re.sub(r"\[([^]]+)\]\(\.\./((?:bstats|var|tests|recipes)/[^)]+)\)", _source_file, markdown)
    markdown = re.sub(r"(?<=\]\()[^)#]+", lambda link: _in_site(link[0]), markdown)
    markdown = re.sub(
        r"^\$\$(.+)\$\$$", lambda tex: convert(tex[1], display="block"), markdown, flags=re.MULTILINE
    )
    if REFERENCE in markdown:
        return markdown.replace(REFERENCE, "\n\n".join([*_commands(), *_functions()]))
    return markdown


def _commands() -> list[str]:
    from bstats.cli.main import app

    group: Any = typer.main.get_command(app)
    root = group.context_class(group, info_name="bstats", terminal_width=84)
    parts = ["## Commands", f"```text\n{group.get_help(root)}\n```"]
    for name, command in group.commands.items():
        context = command.context_class(command, root, name)
        parts += [f"### bstats {name}", f"```text\n{command.get_help(context)}\n```"]
    return parts


def _call(function: Any) -> str:
    """Its signature, without types."""
    parameters = [
        one for one in inspect.signature(function).parameters.values() if not one.name.startswith("_")
    ]
    return str(inspect.Signature([one.replace(annotation=one.empty) for one in parameters]))


def _functions() -> list[str]:
    parts = []
    for package in map(import_module, ("bstats", "bstats.figures", "var")):
        parts.append(f"## {package.__name__}")
        for name in package.__all__:
            item = getattr(package, name)
            parts.append(f"### {package.__name__}.{name}")
            if name not in ("B", "Analysis", "InputError"):  # which users do not construct
                parts.append(f"`{name}{_call(item)}`")
            parts.append(f"```text\n{inspect.getdoc(item)}\n```")
    return parts
