"""ELAN's annotation format (EAF), which is XML with times in milliseconds."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import count, groupby
from xml.etree.ElementTree import Element, SubElement, TreeBuilder, indent, tostring
from xml.parsers import expat

from dhmm.errors import InputError
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.text import parse_number
from dhmm.formats.tiers import Annotation, Tier, distinct_name

_REMEDY = "Open it in ELAN and save it again."
_TYPE = "dhmm-alignment"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ROOT = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv3.0.xsd",
    "AUTHOR": "",
    "DATE": "1970-01-01T00:00:00Z",  # The schema asks for one, and equal runs give equal files.
    "FORMAT": "3.0",
    "VERSION": "3.0",
}

_Times = tuple[float, float]


def parse_elan(text: str, file: str) -> Annotation:
    """Every tier. Annotations that only divide their parent share its time equally, as in ELAN."""
    return _Document(text, file).annotation()


def elan_text(
    tiers: Sequence[Tier], media_url: str, original: tuple[str, str] | None = None
) -> str:
    """A document with these tiers. With the text and the name of an ``original``, they are added
    to that, which keeps its hierarchy and its vocabularies."""
    document = _Document(*original) if original else None
    root = document.root if document else _empty_document(media_url)
    origin = document.origin if document else 0.0
    taken = {value for each in root.iter() for key, value in each.items() if key.endswith("_ID")}
    slots = (name for n in count(1) if (name := f"ts{n}") not in taken)
    ids = (name for n in count(1) if (name := f"a{n}") not in taken)
    order = root.findall("TIME_ORDER")[0]
    place = max(n for n, each in enumerate(root) if each.tag in ("TIME_ORDER", "TIER")) + 1
    names = [each.get("TIER_ID", "") for each in root.findall("TIER")]
    for number, tier in enumerate(tiers):
        names.append(distinct_name(_legal(tier.name), names))
        element = Element("TIER", LINGUISTIC_TYPE_REF=_TYPE, TIER_ID=names[-1])
        if tier.speaker:
            element.set("PARTICIPANT", _legal(tier.speaker))
        for start, end, label, _ in tier.labels.intervals:
            first, last = (max(round(1000 * (time - origin)), 0) for time in (start, end))
            last += tier.is_points  # ELAN has no points.
            if label and last > first:
                refs = {"TIME_SLOT_REF1": next(slots), "TIME_SLOT_REF2": next(slots)}
                for slot, time in zip(refs.values(), (first, last), strict=True):
                    SubElement(order, "TIME_SLOT", TIME_SLOT_ID=slot, TIME_VALUE=str(time))
                holder = SubElement(element, "ANNOTATION")
                timed = SubElement(holder, "ALIGNABLE_ANNOTATION", refs, ANNOTATION_ID=next(ids))
                SubElement(timed, "ANNOTATION_VALUE").text = _legal(label)
        root.insert(place + number, element)
    if _TYPE not in taken:
        kind = Element("LINGUISTIC_TYPE", LINGUISTIC_TYPE_ID=_TYPE, TIME_ALIGNABLE="true")
        root.insert(place + len(tiers), kind)
    _sort_slots(order)
    _note_last_id(root, int(next(ids)[1:]) - 1)
    indent(root, "    ")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _empty_document(media_url: str) -> Element:
    root = Element("ANNOTATION_DOCUMENT", _ROOT)
    header = SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    kind = "audio/x-wav" if media_url.lower().endswith(".wav") else "audio/*"
    SubElement(header, "MEDIA_DESCRIPTOR", MEDIA_URL=_legal(media_url), MIME_TYPE=kind)
    SubElement(root, "TIME_ORDER")
    return root


def _sort_slots(order: Element) -> None:
    """ELAN wants them in order of time. One without a time stays behind the slot before it."""
    times, time = {}, 0.0
    for slot in order:
        time = times[slot] = float(slot.get("TIME_VALUE", time))
    order[:] = sorted(order, key=times.__getitem__)


def _note_last_id(root: Element, last: int) -> None:
    """ELAN numbers new annotations from here."""
    for each in root.findall("HEADER/PROPERTY[@NAME='lastUsedAnnotationId']"):
        each.text = str(max(last, int(each.text) if (each.text or "").isdecimal() else 0))  # type: ignore[arg-type]


def _legal(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text)


class _Document:
    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.lines: dict[Element, int] = {}
        self.root = self._parsed(text)
        if self.root.tag != "ANNOTATION_DOCUMENT" or self.root.find("TIME_ORDER") is None:
            raise InputError("this is not an ELAN file", file=file, line=1, remedy=_REMEDY)
        media = self.root.findall("HEADER/MEDIA_DESCRIPTOR")
        sound = [each for each in media if each.get("MIME_TYPE", "").startswith("audio")] or media
        #: The time of the sound at which the annotations' clock starts.
        self.origin = (self._seconds(sound[0], "TIME_ORIGIN") or 0.0) if sound else 0.0
        self.slots = {
            slot.get("TIME_SLOT_ID"): self._seconds(slot, "TIME_VALUE")
            for slot in self.root.findall("TIME_ORDER/TIME_SLOT")
        }
        self.times: dict[str | None, _Times] = {}

    def annotation(self) -> Annotation:
        waiting, done = self.root.findall("TIER"), {}
        while waiting:  # A tier may stand above the one that it refers to.
            for element in waiting:
                if all(ref is None or ref in self.times for ref in map(_parent, _members(element))):
                    done[element] = self._tier(element)
            if done.keys().isdisjoint(waiting):
                cause = f"the tier {waiting[0].get('TIER_ID')!r} refers to a missing annotation"
                raise InputError(cause, file=self.file, line=self.lines[waiting[0]], remedy=_REMEDY)
            waiting = [element for element in waiting if element not in done]
        tiers = tuple(done[element] for element in self.root.findall("TIER"))
        guess = f"times count from {self.origin:g} s of the audio, as its header says"
        return Annotation(self.file, "ELAN", tiers, guesses=(guess,) * bool(self.origin))

    def _tier(self, element: Element) -> Tier:
        shown: list[tuple[int, Interval]] = []
        spoken: list[tuple[int, Interval]] = []
        for (start, end), members in self._stretches(_members(element)):
            step = (end - start) / len(members)
            texts = [_text(member) for member in members]
            for rank, (member, text) in enumerate(zip(members, texts, strict=True)):
                times = (start + rank * step, end - (len(members) - 1 - rank) * step)
                self.times[member.get("ANNOTATION_ID")] = times
                shown += [(self.lines[member], Interval(*times, text))] * bool(text)
            if whole := " ".join(filter(None, texts)):
                spoken.append((self.lines[members[0]], Interval(start, end, whole)))
        labels, speech = (
            Labels.of(self.file, sorted(each, key=lambda pair: pair[1].start))
            for each in (shown, spoken)
        )
        return Tier(
            element.get("TIER_ID", "").strip(),
            labels,
            parent=element.get("PARENT_REF", "").strip() or None,
            speaker=element.get("PARTICIPANT", "").strip() or None,
            speech=None if speech == labels else speech,
        )

    def _stretches(self, members: list[Element]) -> list[tuple[_Times, list[Element]]]:
        """The annotations, in runs that lie between two known times."""
        stretches: list[tuple[_Times, list[Element]]] = []
        for parent, group in groupby(members, _parent):
            if parent is not None:
                stretches.append((self.times[parent], list(group)))
                continue
            run: list[Element] = []
            for member in group:
                run.append(member)
                start = self.slots.get(run[0].get("TIME_SLOT_REF1"))
                end = self.slots.get(member.get("TIME_SLOT_REF2"))
                if start is not None and end is not None:
                    stretches.append(((start + self.origin, end + self.origin), run))
                    run = []
            if run:
                cause = f"the annotation {_text(run[0])[:40]!r} has no time"
                raise InputError(cause, file=self.file, line=self.lines[run[0]], remedy=_REMEDY)
        return stretches

    def _seconds(self, element: Element, key: str) -> float | None:
        if (text := element.get(key)) is None:
            return None
        return parse_number(text, "the time", file=self.file, line=self.lines[element]) / 1000

    def _parsed(self, text: str) -> Element:
        """Entities can hold other files, or gigabytes. ELAN declares none, so none is allowed."""
        builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
        blank_lines = text[: len(text) - len(text.lstrip())].count("\n")

        def start(tag: str, attributes: dict[str, str]) -> None:
            self.lines[builder.start(tag, attributes)] = parser.CurrentLineNumber + blank_lines

        def refuse(*_: object) -> None:
            cause = "it has a DOCTYPE, whose entities are never expanded"
            line, remedy = parser.CurrentLineNumber + blank_lines, "Remove the DOCTYPE."
            raise InputError(cause, file=self.file, line=line, remedy=remedy)

        parser.StartElementHandler, parser.EndElementHandler = start, builder.end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse
        try:
            parser.Parse(text.lstrip().encode(errors="replace"), True)
        except expat.ExpatError as error:
            cause = f"the XML is damaged ({expat.ErrorString(error.code)})"
            line = error.lineno + blank_lines
            raise InputError(cause, file=self.file, line=line, remedy=_REMEDY) from None
        return builder.close()


def _members(tier: Element) -> list[Element]:
    return tier.findall("ANNOTATION/*")


def _parent(annotation: Element) -> str | None:
    return annotation.get("ANNOTATION_REF")


def _text(annotation: Element) -> str:
    text = annotation.findtext("ANNOTATION_VALUE", "")
    return unicodedata.normalize("NFC", " ".join(text.split()))
