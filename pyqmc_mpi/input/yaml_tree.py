"""YAML text to lists, mappings and strings, noting the line of every key.

The tree is built from PyYAML's events, not by its loader. So no tag can construct an object, the
limits hold before any work is done, and scalars stay text until the schema says what they are.
"""

import re
from collections.abc import Iterator

import yaml

from pyqmc_mpi.formats.limits import MAX_ALIASES, MAX_VALUES
from pyqmc_mpi.formats.text import UNDECODED
from pyqmc_mpi.input.location import Key, Locations
from pyqmc_mpi.input.plain_data import TOO_DEEP, PlainData

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = ("~", "null", "Null", "NULL")
_PLAIN_TAGS = re.compile(r"!|tag:yaml\.org,2002:(str|int|float|bool|null|seq|map)")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")


def parse_yaml(text: str, locations: Locations) -> object:
    """The one document in `text`. Fills in the lines of `locations`."""
    locations.lines[()] = 1
    text = "\n".join(map(_tidy_line, text.split("\n")))
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise locations.error(f"remove the control character {control[0]!r}.", line=line)
    try:
        return _Builder(yaml.parse(text, Loader=_PARSER), locations).document()
    except yaml.MarkedYAMLError as error:
        message, line = _explain_syntax(error, text.split("\n"))
        raise locations.error(message, line=line) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise locations.error(f"this is not valid YAML: {error}.") from None


def _tidy_line(line: str) -> str:
    """Remove tabs, stray characters and Markdown's code fences, none of which carry meaning."""
    content = line.lstrip(" \t")
    if not content or re.fullmatch(r"```\w*\s*", content):
        return ""
    indent = line[: -len(content)]
    if content.startswith("#"):
        return indent.replace("\t", " ") + _CONTROL.sub(" ", content)
    return indent + content.replace("\t", " ")


def _explain_syntax(error: yaml.MarkedYAMLError, lines: list[str]) -> tuple[str, int]:
    line = min(error.problem_mark.line + 1, len(lines)) if error.problem_mark else 1
    start = error.context_mark.line + 1 if error.context_mark else line
    context = error.context or ""
    if "nesting" in str(error.problem):  # the parser looks ahead, and can get there first
        return TOO_DEEP, line
    if re.match(r" *\t", lines[line - 1]):
        return "YAML cannot be indented with tabs. Use spaces.", line
    if "quoted" in context and "escape" in str(error.problem):
        fix = "Put text with a backslash in single quotes."
    elif "flow" in context or "quoted" in context:
        fix = f"Check the brackets, commas and quotes from line {start} on."
    else:
        fix = (
            "Check the indentation, and that each key ends in a colon and a space. "
            "Put text that holds a colon or starts with a symbol in quotes."
        )
    return f"this is not valid YAML: {error.problem}. {fix}", start if "key" in context else line


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1


class _Builder:
    """Consumes events, and counts what an alias stands for as if it were written out."""

    def __init__(self, events: Iterator[yaml.Event], locations: Locations) -> None:
        self.events = events
        self.locations = locations
        self.anchors: dict[str | None, object] = {}
        self.aliases = 0
        self.data = PlainData()

    def document(self) -> object:
        result = None
        for event in self.events:
            if not isinstance(event, yaml.DocumentStartEvent):
                continue
            first = next(self.events)
            if isinstance(first, yaml.ScalarEvent) and not first.value:
                continue
            if result is not None:
                message = "a second YAML document starts here. Keep one run in each file."
                raise self.locations.error(message, line=_line(event))
            result = self._node(first, ())
        return result

    def _node(self, event: yaml.Event, key: Key) -> object:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, key)
        tag = getattr(event, "tag", None)
        if tag and not _PLAIN_TAGS.fullmatch(tag):
            message = f"the YAML tag {tag!r} is not allowed. Remove it, or quote the text."
            raise self.locations.error(message, key, _line(event))
        self.data.count(getattr(event, "value", None), key)
        value = self._content(event, key)
        if anchor := getattr(event, "anchor", None):
            self.anchors[anchor] = value
        return value

    def _content(self, event: yaml.Event, key: Key) -> object:
        if isinstance(event, yaml.ScalarEvent):
            return self._scalar(event, key)
        if isinstance(event, yaml.SequenceStartEvent):
            return self._sequence(key)
        return self._mapping(key)

    def _alias(self, event: yaml.AliasEvent, key: Key) -> object:
        if event.anchor not in self.anchors:
            message = f"the alias *{event.anchor} needs a complete &{event.anchor} before it."
            raise self.locations.error(message, key, _line(event))
        self.aliases += 1
        if self.aliases > MAX_ALIASES:
            message = f"the input holds more than the limit of {MAX_ALIASES} aliases."
            raise self.locations.error(message, key[:3], _line(event))
        return self.data.copy(self.anchors[event.anchor], key)

    def _scalar(self, event: yaml.ScalarEvent, key: Key) -> str | None:
        # A title does no harm, nor does the comment line of a pasted block of atoms.
        if UNDECODED in event.value and key != ("title",) and event.style != "|":
            raise self.locations.error("this is not Unicode. Save the file as UTF-8.", key)
        if event.style == "|":
            # Lets an error in a pasted block of atoms point to its own line.
            for row in range(min(event.value.count("\n") + 1, MAX_VALUES)):
                self.locations.lines[(*key, row)] = _line(event) + 1 + row
        return None if not event.style and event.value in _NULLS else event.value

    def _children(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _sequence(self, key: Key) -> list[object]:
        items = []
        for index, event in enumerate(self._children()):
            self.locations.lines[(*key, index)] = _line(event)
            items.append(self._node(event, (*key, index)))
        return items

    def _mapping(self, key: Key) -> dict[str, object]:
        entries: dict[str, object] = {}
        for event in self._children():
            if not isinstance(event, yaml.ScalarEvent):
                message = "a key must be a plain word. Check the brackets and colons."
                raise self.locations.error(message, key, _line(event))
            child = (*key, event.value)
            if event.value in entries:
                message = f"repeated key, first on line {self.locations.lines[child]}. Keep one."
                raise self.locations.error(message, child, _line(event))
            self.locations.lines[child] = _line(event)
            entries[event.value] = self._node(next(self.events), child)
        return self._merged(entries, key)

    def _merged(self, entries: dict[str, object], key: Key) -> dict[str, object]:
        """Apply YAML's `<<: *name`, under which a mapping's own keys win."""
        shared = entries.pop("<<", [])
        for other in shared if isinstance(shared, list) else [shared]:
            if not isinstance(other, dict):
                raise self.locations.error("only mappings can be merged.", (*key, "<<"))
            entries = other | entries
        return entries
