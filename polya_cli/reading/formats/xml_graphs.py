"""GraphML and GEXF, in any version. Entities are refused and nothing outside the file is loaded."""

import re
from dataclasses import dataclass, field
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl, Locator

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from polya_cli.reading.containers.source import Source
from polya_cli.reading.ties import TieList, Ties, read_weight


@dataclass
class _Element:
    tag: str
    line: int | None
    attributes: dict[str, str]
    text: list[str] = field(default_factory=list)
    # The values of a node's or an edge's own attributes, by their declared names.
    values: dict[str, str] = field(default_factory=dict)


class _GraphHandler(ContentHandler):
    """The two formats share `node` and `edge`, and differ only in how they attach values to them."""

    def __init__(self, source: Source) -> None:
        super().__init__()
        self.source, self.ties = source, TieList(source)
        self._opened = [_Element("", None, {})]
        self._names: dict[tuple[str, str], str] = {}
        self._default_weight: str | None = None
        self._graphs = 0

    def setDocumentLocator(self, locator: Locator) -> None:
        self._place = locator

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        element = _Element(name.rpartition(":")[2], self._place.getLineNumber(), dict(attrs.items()))
        self._graphs += element.tag == "graph" and len(self._opened) == 2
        if self._graphs > 1:
            raise self.source.error("a second graph begins. Save the one you want on its own.", element.line)
        if element.tag == "hyperedge":
            raise self.source.error("hyperedges are not read. Write them as ties between pairs.", element.line)
        self._opened.append(element)

    def characters(self, content: str) -> None:
        if self._opened[-1].tag in ("data", "default"):
            self._opened[-1].text.append(content)

    def endElement(self, name: str) -> None:
        element = self._opened.pop()
        parent, get = self._opened[-1], element.attributes.get
        if element.tag in ("key", "attribute"):
            owner = get("for") or parent.attributes.get("class", "all")
            title = (get("attr.name") or get("title") or get("id", "")).lower()
            for kind in ("node", "edge") if owner == "all" else (owner,):
                self._names[kind, get("id", "")] = title
                if (kind, title) == ("edge", "weight"):
                    self._default_weight = element.values.get("default")
        elif element.tag == "default":
            parent.values["default"] = "".join(element.text)
        elif element.tag == "data":
            self._attach(parent, get("key", ""), "".join(element.text))
        elif element.tag == "attvalue" and len(self._opened) > 1:
            self._attach(self._opened[-2], get("for") or get("id", ""), get("value", ""))
        elif element.tag == "node":
            # igraph makes up the ids n0, n1, ... and keeps the real ones as an attribute.
            label = element.values.get("name") if re.fullmatch(r"n\d+", get("id", "")) else None
            self.ties.declare(get("id", "").strip(), element.line, label)
        elif element.tag == "edge":
            weight = get("weight", element.values.get("weight", self._default_weight))
            ends = get("source", "").strip(), get("target", "").strip()
            self.ties.add(*ends, element.line, read_weight(self.source, weight, element.line))

    def _attach(self, owner: _Element, key: str, value: str) -> None:
        owner.values[self._names.get((owner.tag, key), key)] = value


def read_xml_graph(source: Source) -> Ties:
    handler = _GraphHandler(source)
    # A DOCTYPE may name an external DTD: the parser passes over it without loading it.
    parser = create_parser(forbid_entities=True, forbid_external=False)
    parser.setContentHandler(handler)
    handler.setDocumentLocator(parser)
    text = source.text().read()
    # Editors leave blank lines above the declaration, which XML forbids; the text is decoded already.
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", text)
    try:
        parser.feed(text)
        parser.close()
    except DefusedXmlException:
        raise source.error("it declares XML entities, which are not resolved. Write their text out.") from None
    except SAXParseException as error:
        raise source.error(
            f"the XML is malformed ({error.getMessage()}). Correct it, or get the file whole.",
            error.getLineNumber(),
        ) from None
    return handler.ties.ties()
