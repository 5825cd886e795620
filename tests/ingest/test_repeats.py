"""XML whose repeated children are parsed once gives what the plain parser gives."""

import random

import pytest
from samples import mutated

from freeway_asm.errors import DataError
from freeway_asm.ingest.readers import Source
from freeway_asm.ingest.readers.markup import elements
from freeway_asm.settings import Input

CHILD = '<r:value index="{}">\n  <speed error="no">{}</speed>\n</r:value>\n'
SITES = "".join(
    f'<r:site id="{site}">\n<time>8</time>{CHILD.format(1, 90)}{CHILD.format(2, site % 2)}'
    f"<name>{name}</name></r:site>\n"
    for site, name in enumerate(["a", "b &amp; c", "Br\u00fccke", "d", "e", "f"])
)
FILE = f'<?xml version="1.0" encoding="UTF-8"?>\n<!-- made up -->\n<all>\n{SITES}</all>\n'
HIDDEN = f"{CHILD.format(1, 90)}</r:site>"


def parsed(path, **how):
    try:
        found = list(elements(Source(path, Input()), "site", **how))
    except DataError as refusal:
        return str(refusal)
    return [(line, [(part.tag, part.attrib, (part.text or "").strip()) for part in own.iter()]) for line, own in found]


@pytest.fixture(params=[2**20, 300, 61])
def any_blocks(request, monkeypatch):
    decoded = Source.decoded
    monkeypatch.setattr(Source, "decoded", lambda source, size=request.param: decoded(source, size))


def test_equal_children_are_parsed_once(project):
    found = list(elements(Source(project.write("a.xml", FILE), Input()), "site", repetitive=True))
    assert [line for line, _ in found] == [4, 12, 20, 28, 36, 44]
    assert found[0][1][1] is found[1][1][1] and found[1][1].findtext("name") == "b & c"


@pytest.mark.usefixtures("any_blocks")
def test_unusual_and_spoiled_files_give_the_same_elements_lines_and_errors(project):
    chance = random.Random(0)
    unusual = [
        *(FILE.replace("\n", end) for end in ("\n", "\r\n", "\r", "")),
        *(FILE.replace("<time>8", f"<time>{text}") for text in (f"<![CDATA[{HIDDEN}]]>", f"<!--{HIDDEN}-->")),
        FILE.replace("<name>d", f"<?freeway-asm-gap {HIDDEN}?><name>d"),
        FILE.replace("<!-- made up -->", f"<!--{HIDDEN}-->"),
        FILE.replace("<!-- made up -->", '<!DOCTYPE all [<!ENTITY e "90">]>').replace(">90<", ">&e;<"),
        FILE.replace(">90<", ">&e;<"),
        FILE.replace("UTF-8", "ISO-8859-1"),
        FILE.replace("<name>d</name>", f"<r:site>{HIDDEN}"),
        FILE.replace("<name>d</name>", "</gap><gap>"),
    ]
    for content in [*unusual, *(mutated(FILE.encode(), chance) for _ in range(60))]:
        path = project.write("a.xml", content)
        assert parsed(path, repetitive=True) == parsed(path), content
