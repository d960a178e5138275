"""LaTeX as MathML, which browsers typeset without scripts or downloads."""

import re
from functools import lru_cache
from html import unescape
from xml.etree.ElementTree import tostring

from latex2mathml.converter import convert_to_element
from markupsafe import Markup


@lru_cache(maxsize=4096)
def mathml(latex: str) -> Markup:
    # The converter would leave a lone upright letter, such as the unit m, in italics.
    root = convert_to_element(re.sub(r"\\mathrm\{(\w)\}", r"\\text{\1}", latex))
    # The converter's own serialiser unescapes everything, which would turn text into markup.
    for element in root.iter():
        element.text = element.text and unescape(element.text)
        if element.text in ("∇", "∂"):
            # As operators they would be spaced away from what they act on.
            element.tag, element.attrib = "mi", {"mathvariant": "normal"}
        elif element.text == ":":
            element.tag = "mo"
    return Markup(tostring(root, encoding="unicode"))
