"""argparse, with one-line errors, suggestions for misspelt flags, and no prefix matching."""

import argparse
import difflib
import re
import shlex
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from fpso._cli import exits
from fpso._core.checks import suggestion


class Parser(argparse.ArgumentParser):
    """A mistake is a ValueError. `other_names` maps what people try to the flag they mean."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        options.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        options["allow_abbrev"] = False
        super().__init__(*arguments, **options)
        self.other_names: dict[str, str] = {}
        self._given: dict[str, list[str]] = {}
        # So that -5:5, -1e-3 and -x+y<=1 are values, and not flags.
        self._negative_number_matcher = re.compile(r"-([\d.]|inf|\w.*[<>=]=)")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message.removeprefix('argument ')}; see `{self.prog} --help`")

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            name = "/".join(action.option_strings) or action.dest
            raise ValueError(f"unknown {name} {value!r}; {suggestion(value, action.choices)}")

    def _get_values(self, action: argparse.Action, words: list[str]) -> Any:
        if action.option_strings and not isinstance(action, argparse._AppendAction):
            spelt = shlex.join([max(action.option_strings, key=len), *words])
            self._given.setdefault(action.dest, []).append(spelt)
        return super()._get_values(action, words)

    def read(self, words: Sequence[str]) -> argparse.Namespace:
        self._refuse_unknown_flags(words)
        arguments, extra = self.parse_known_intermixed_args(words)
        if extra:
            self.error(f"unexpected {extra[0]!r}; a value with spaces in it needs quotes")
        for *earlier, last in self._given.values():
            for spelt in dict.fromkeys(spelt for spelt in earlier if spelt != last):
                exits.say("note", f"{spelt} is not used, since a later {last} overrides it")
        return arguments

    def _refuse_unknown_flags(self, words: Sequence[str]) -> None:
        for word in words[: words.index("--")] if "--" in words else words:
            flag = word.partition("=")[0]
            is_flag = re.fullmatch(r"(--?|[\u2013\u2014])[A-Za-z][\w-]*", flag)
            is_value = self._negative_number_matcher.match(word)
            if is_flag and not is_value and flag not in self._option_string_actions:
                raise ValueError(f"unknown flag {flag}; {self._remedy(flag)}")

    def _remedy(self, flag: str) -> str:
        names = [known[2:] for known in self._option_string_actions if known.startswith("--")]
        name = flag.lstrip("-\u2013\u2014").lower()
        name = self.other_names.get(name.replace("-", "_"), name).replace("_", "-")
        longer = sorted((known for known in names if known.startswith(name)), key=len)
        for near in longer[:1] or difflib.get_close_matches(name, names, n=1):
            return f"did you mean --{near}?"
        return f"see `{self.prog} --help`"


def flag_type(read: Callable[[str], Any]) -> Callable[[str], Any]:
    """The reader as a type for argparse, which would replace a ValueError's message."""

    def convert(word: str) -> Any:
        try:
            return read(word)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert
