"""Write the generated reference pages into docs/reference/. `make docs` runs this before it builds the site."""

from manual.reference import FOLDER, PAGES

for name, page in PAGES.items():
    (FOLDER / name).write_text(page(), encoding="utf-8", newline="\n")
