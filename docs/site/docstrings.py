"""A Griffe extension that turns docstrings, which are written for `help()`, into Markdown.

Doctests become code blocks, and runs of `name: meaning` lines become lists.
"""

import re
import textwrap
from typing import Any

import griffe

DOCTEST = re.compile(r"^ *>>> .*(?:\n *\S.*)*", re.M)
ENTRY = re.compile(r"((?:the )?\*{0,2}[a-z]\w*(?:, [\w.]+)*|\w+Error): (.*)", re.S)


class ToMarkdown(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = "\n\n".join(map(_paragraph, obj.docstring.value.split("\n\n")))

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """Attributes with no docstring of their own get one line, and not a heading each."""
        bare = [
            name
            for name, member in cls.members.items()
            if name[0] != "_"
            and not member.is_alias
            and member.is_attribute
            and not member.docstring
        ]
        if bare and cls.docstring:
            cls.docstring.value += "\n\n**Attributes:** " + ", ".join(f"`{name}`" for name in bare)
            for name in bare:
                del cls.members[name]


def _paragraph(text: str) -> str:
    if doctest := DOCTEST.search(text):
        before = re.sub(r"^(\w+:)$", r"**\1**", text[: doctest.start()], flags=re.M)
        return f"{before}\n```pycon\n{textwrap.dedent(doctest[0])}\n```"
    title, _, rest = text.partition("\n")
    if title.endswith(":") and (entries := _entries(rest)):
        return f"**{title}**\n\n{entries}"
    return _entries(text) or text


def _entries(text: str) -> str:
    """The text as a list, if each line begins an entry or is indented to continue one."""
    items = [ENTRY.fullmatch(item) for item in re.split(r"\n(?! )", textwrap.dedent(text))]
    entries = [(item[1], " ".join(item[2].split())) for item in items if item]
    if len(entries) < len(items):
        return ""
    return "\n".join(f"- `{names}`: {meaning}" for names, meaning in entries)
