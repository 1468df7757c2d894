"""Tables for people and JSON for programs."""

import json
import math
from collections.abc import Sequence
from typing import Any

JSON_FORMAT = 1


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def json_document(results: Sequence[dict[str, Any]], **more: Any) -> str:
    """Strict JSON has no infinity, so one is written as the text "inf" or "-inf"."""

    def strict(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    records = [{key: strict(value) for key, value in result.items()} for result in results]
    return json.dumps(
        {"format": JSON_FORMAT, **more, "results": records}, indent=2, allow_nan=False
    )
