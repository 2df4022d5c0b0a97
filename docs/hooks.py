"""What MkDocs adds to the pages: the reference, which is made from the code, and equations as MathML.

The reference reads the imported objects, and not their source, because the scan plans, the settings and
their commands get their signatures and docstrings at run time. MathML needs no script and no web font.
"""

import html
import importlib
import inspect
import re
import textwrap
from functools import cached_property
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from typer.main import get_command

from nearfar.cli import app
from nearfar.config.loading import template

MODULE_ROW = r"(?m)^\| `(nearfar[\w.]*)`"  # in the table of reference/python.md
LISTS = ("Parameters", "Other Parameters", "Attributes", "Returns", "Yields", "Raises")


def on_config(config):
    """Give each public module a page, at the end of the navigation."""
    config.nav.append({"Python modules": [{name: f"reference/{name}.md"} for name in public_modules(config)]})


def on_files(pages, config):
    for name in public_modules(config):
        pages.append(File.generated(config, f"reference/{name}.md", content=module_page(name)))


def on_page_markdown(markdown, page, config, **_):
    match page.file.src_uri:
        case "reference/commands.md":
            return markdown + "\n" + "\n\n".join(command_sections(get_command(app)))
        case "reference/configuration.md":
            return f"{markdown}\n## The default file\n\n```toml\n{template()}```\n"
        case "reference/python.md":
            return re.sub(MODULE_ROW, r"| [`\1`](\1.md)", markdown)
    return markdown


def on_page_content(content, **_):
    def mathml(match):
        # MathML leaves no space round a function's name.
        latex = re.sub(r"\\(?:sin|cos|arctan|arg|ln|det)(?![a-z])", r"\\,\g<0>\\,", html.unescape(match[2]))
        return convert(latex, display="block" if match[1] == "div" else "inline")

    return re.sub(r'(?s)<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>', mathml, content)


def public_modules(config):
    page = Path(config.docs_dir, "reference", "python.md").read_text("utf-8")
    return re.findall(MODULE_ROW, page)


def module_page(name):
    module = importlib.import_module(name)
    parts = [f"# `{name}`", docstring(module)]
    for key in sorted(module.__all__, key=str.lower):
        thing = getattr(module, key)
        parts += [f"## {key}", *described(key, thing)]
        for member, value in members(thing):
            parts += [f"### {key}.{member}", *described(member, value)]
    return "\n\n".join(parts)


def members(thing):
    """A class's public methods and properties, with those that it inherits from nearfar's own classes."""
    ours = [kind for kind in getattr(thing, "__mro__", ()) if kind.__module__.startswith("nearfar")]
    for key in sorted({key for kind in ours for key in vars(kind) if not key.startswith(("_", "model_"))}):
        value = getattr(thing, key)
        if inspect.isroutine(value) or isinstance(value, property | cached_property):
            yield key, value


def described(name, thing):
    if callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception)):
        yield f"```python\n{signature(name, thing)}\n```"
    yield docstring(thing)


def signature(name, thing):
    """Without annotations, since the docstring gives each type with its unit."""
    shown = [
        p.replace(annotation=p.empty, default=... if len(repr(p.default)) > 30 else p.default)
        for p in inspect.signature(thing).parameters.values()
        if p.name != "self"
    ]
    text = name + str(inspect.Signature(shown)).replace("=Ellipsis", "=...")
    return textwrap.fill(text, 88, subsequent_indent="    ")


def docstring(thing):
    """A NumPy docstring as Markdown."""
    head, *parts = re.split(r"(?m)^([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(thing) or "")
    blocks = [prose(head)]
    for title, body in zip(parts[::2], parts[1::2], strict=True):
        if title in LISTS:
            body = "\n\n".join(entries(body))
        else:
            body = f"```pycon\n{body.strip()}\n```" if ">>> " in body else prose(body)
        blocks += [f"**{title}**", body]
    return "\n\n".join(blocks)


def entries(section):
    for head, text in re.findall(r"(?m)^(\S.*)\n?((?: +.*\n?|\n)*)", section):
        name, _, kind = head.partition(" : ")
        yield f"`{name}` {escaped(kind)}\n:   {prose(text).strip()}"


def prose(text):
    """reStructuredText begins a literal block with two colons, and Markdown with its indent alone."""
    return re.sub(r"(?m)::$", ":", text)


def escaped(text):
    return html.escape(" ".join(text.split()), quote=False).replace("|", "&#124;")


def command_sections(command, name="nearfar"):
    """The text of `--help`, for a command and all those under it."""
    context, inner = command.context_class(command, info_name=name), getattr(command, "commands", {})
    yield f"## {name}"
    yield inspect.cleandoc(command.help or "")
    yield "    " + " ".join([name, *command.collect_usage_pieces(context)])
    records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
    if rows := [f"| <code>{escaped(flag)}</code> | {escaped(text)} |" for flag, text in records]:
        yield "\n".join(["| Option | Meaning |", "|---|---|", *rows])
    for word in sorted(inner):
        yield from command_sections(inner[word], f"{name} {word}")
