"""A configuration, as people and their editors save it, gives the run of a clean one."""

import pytest

NAME = "Rhône € amont"


def declared(text, encoding):
    return text.replace('encoding="utf-8"', f'encoding="{encoding}"')


FORMS = {
    "utf-8": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: declared(text, "utf-16").encode("utf-16"),
    "utf-16 big-endian, unmarked": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: declared(text, "windows-1252").encode("cp1252"),
    "windows-1252 called utf-8": lambda text: text.encode("cp1252"),
    "latin-1": lambda text: declared(text, "iso-8859-1").encode("latin-1", "xmlcharrefreplace"),
    "utf-8 called latin-1": lambda text: declared(text, "iso-8859-1").encode(),
    "utf-8 called utf-16": lambda text: declared(text, "utf-16").encode(),
    "crlf after blank lines": lambda text: f"\n \n{text}".replace("\n", "\r\n").encode(),
    "cdata": lambda text: text.replace(">reach.txt<", "><![CDATA[reach.txt]]><").encode(),
    "comments in values": lambda text: text.replace(" 60 9", " 6<!-- s -->0 <!-- end -->9").encode(),
    "white space in values": lambda text: text.replace("Name>", "Name>\n\t ").replace("</t", " \n</t").encode(),
    "fortran number": lambda text: text.replace(" 60 9", " 6.0d1 9").encode(),
    "time file": lambda text: text.replace("0 60 99999999", "pas de temps é.tim").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_levels_are_those_of_the_clean_file(river, form):
    assert river.run().status == 0
    (river.folder / "river").rename(river.folder / NAME)
    table, config = river.folder / NAME / "levels.csv", river.folder / "dimr_config.xml"
    clean = table.read_text()
    table.unlink()
    times = "".join(f"{60 * k}.0 ! été\r\n\r\n" for k in range(1441))
    (river.folder / "pas de temps é.tim").write_text(f"# seconds\r\n* from the start\r\n{times}", "utf-16")
    text = config.read_text().replace('"river"', f'"{NAME}"')
    for tag in ("workingDir", "Component"):
        text = text.replace(f"{tag}>river<", f"{tag}>{NAME}<")
    config.write_bytes(FORMS[form](text))
    assert river.inspect("check").output.endswith("0 errors, 0 warnings\n")
    assert river.run().status == 0 and table.read_text() == clean
