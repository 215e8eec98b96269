"""Phrases that several messages share."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(words: list[str], joint: str = "and") -> str:
    return f"{', '.join(words[:-1])} {joint} {words[-1]}" if len(words) > 1 else "".join(words)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"


def size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def left_out(file: str, missing: int) -> tuple[str, ...]:
    """The notice, if one is due, for a file of amounts that does not list every node."""
    return (f"{file} leaves out {counted(missing, 'node')}; each gets 0.",) if missing else ()


def stand_in_line(dataset: str) -> str:
    return f"Stand-in: a generated network, not the real '{dataset}'. Run `polya fetch {dataset}` to get that."
